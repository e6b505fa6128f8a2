import { client, extended } from "../../src/protocol/generated/messages.js";
import { CommandType } from "../../src/protocol/services.js";
import { encode, toNumber } from "../../src/protocol/values.js";
import {
  checkCommandLimits,
  parseClientCommand,
  parseClientQuery,
  parseExtendedCommand,
  parseExtendedQuery,
} from "../../src/state/admission.js";
import { answerClientQuery } from "../../src/state/client-requests.js";
import { runTransaction } from "../../src/state/transaction.js";
import { type Cluster, ELECTION_TIMEOUT_MS } from "./cluster.js";
import type { Process } from "./process.js";
import { Violation, type World } from "./world.js";

/** A client's program. Generators keep it sequential without promises, whose order the world could not choose. */
export type Script<Result = void> = Generator<(resume: () => void) => void, Result, void>;

export function spawn(script: Script, onEnd?: () => void): void {
  const resume = (): void => {
    const step = script.next();
    if (step.done) onEnd?.();
    else step.value(resume);
  };
  resume();
}

export function* sleep(world: World, durationMs: number): Script {
  yield (resume) => world.after(durationMs, resume);
}

/** Runs in the server. A string is a refusal, after which the client tries again. */
export type Handler<Reply> = (process: Process, reply: (outcome: Reply | string) => void) => void;

export const FOR_EVER = Number.POSITIVE_INFINITY;
export const { OK } = client.Status;

function admitted<Request>(request: Request | undefined): Request {
  if (!request) throw new Violation("admission", "a well-formed request was refused");
  return request;
}

/** What all clients share. */
export interface Crowd {
  /** The latest revision that any of them has been told of. */
  revision: number;
  /** About how long they wait for a reply before trying again. */
  timeoutMs: number;
}

/** Calls the cluster as the library does: one session, and the same numbers on every attempt at a command. */
export class Client {
  readonly cluster: Cluster;
  readonly world: World;
  readonly #crowd: Crowd;
  readonly #outstanding = new Set<number>();
  #sessionId = 0;
  #nextRpcNumber = 1;

  constructor(cluster: Cluster, crowd: Crowd) {
    this.cluster = cluster;
    this.world = cluster.world;
    this.#crowd = crowd;
  }

  *openSession(): Script {
    const data = encode(client.Command, { openSession: {} });
    admitted(parseClientCommand(data));
    const reply = (yield* this.#propose(CommandType.client, data, FOR_EVER)) as Buffer;
    this.#sessionId = toNumber(client.CommandReply.decode(reply).openSession?.clientId);
  }

  /** Like the calls below, returns undefined when `attempts` brought no reply. */
  *treeCommand(
    request: Omit<client.Command.ReadWrite.$Properties, "exactlyOnce">,
    attempts = FOR_EVER,
  ): Script<client.TreeReply.$Properties | undefined> {
    const exactlyOnce = this.#number();
    const data = encode(client.Command, { tree: { ...request, exactlyOnce } });
    admitted(parseClientCommand(data));
    const reply = yield* this.#propose(CommandType.client, data, attempts);
    this.#outstanding.delete(exactlyOnce.rpcNumber);
    return reply && (client.CommandReply.decode(reply).tree ?? {});
  }

  *treeQuery(
    tree: client.Query.ReadOnly.$Properties,
    attempts = FOR_EVER,
  ): Script<client.TreeReply.$Properties | undefined> {
    const request = admitted(parseClientQuery(encode(client.Query, { tree })));
    const reply = yield* this.#read(({ machine }) => answerClientQuery(machine.state.tree, request), attempts);
    return reply && (client.QueryReply.decode(reply).tree ?? {});
  }

  *command(
    request: Omit<extended.Command.$Properties, "exactlyOnce">,
    attempts = FOR_EVER,
  ): Script<extended.Outcome | undefined> {
    const exactlyOnce = this.#number();
    const data = encode(extended.Command, { ...request, exactlyOnce });
    admitted(checkCommandLimits(admitted(parseExtendedCommand(data))) === undefined);
    const floor = this.#crowd.revision + 1;
    const reply = yield* this.#propose(CommandType.extended, data, attempts);
    this.#outstanding.delete(exactlyOnce.rpcNumber);
    return reply && this.#checkedOutcome(reply, floor);
  }

  *query(operations: extended.Operation.$Properties[], attempts = FOR_EVER): Script<extended.Outcome | undefined> {
    const request = admitted(parseExtendedQuery(encode(extended.Transaction, { operations })));
    const floor = this.#crowd.revision;
    const reply = yield* this.#read(({ machine }) => runTransaction(machine.state, request, "", () => true), attempts);
    return reply && this.#checkedOutcome(reply, floor);
  }

  /** Any server that believes it leads may be asked, since some client last spoke to it. */
  *call<Reply extends object>(
    handler: Handler<Reply>,
    attempts: number,
    timeoutMs?: number,
  ): Script<Reply | undefined> {
    const { world, cluster } = this;
    const { random } = world;
    for (let attempt = 0; attempt < attempts; attempt++) {
      const leaders = cluster.servers.filter((server) => server.leads);
      const server = random.pick(leaders.length > 0 && random.chance(0.97) ? leaders : cluster.servers);
      let outcome = undefined as Reply | string | undefined;
      yield (resume) => {
        const settle = (result: Reply | string): void => {
          if (outcome !== undefined) return;
          outcome = result;
          resume();
        };
        world.after(timeoutMs ?? this.#crowd.timeoutMs * random.between(0.5, 2), () => settle("timeout"));
        cluster.network.carry(() => {
          const { process } = server;
          process?.run(() => handler(process, (result) => cluster.network.carry(() => settle(result))));
        });
      };
      if (typeof outcome === "object") return outcome;
      world.count(`path: call retried after ${outcome}`);
      yield* sleep(world, ELECTION_TIMEOUT_MS * random.between(0.05, 0.5));
    }
    return undefined;
  }

  #number(): { clientId: number; firstOutstandingRpc: number; rpcNumber: number } {
    const rpcNumber = this.#nextRpcNumber++;
    this.#outstanding.add(rpcNumber);
    return { clientId: this.#sessionId, firstOutstandingRpc: Math.min(...this.#outstanding), rpcNumber };
  }

  #propose(type: number, data: Buffer, attempts: number): Script<Buffer | undefined> {
    return this.call<Buffer>(({ replica }, reply) => replica.propose({ type, data }, false, reply), attempts);
  }

  #read(answer: (process: Process) => Buffer, attempts: number): Script<Buffer | undefined> {
    return this.call<Buffer>((process, reply) => {
      process.replica.read(0, (failure) => reply(failure ?? answer(process)));
    }, attempts);
  }

  #checkedOutcome(reply: Buffer, floor: number): extended.Outcome {
    const outcome = extended.Outcome.decode(reply);
    const revision = toNumber(outcome.revision);
    if (outcome.status === client.Status.SESSION_EXPIRED)
      throw new Violation("exactly once", "a live session was lost");
    if (revision < floor) throw new Violation("revisions", `a call saw ${revision}, though it began after ${floor}`);
    this.#crowd.revision = Math.max(this.#crowd.revision, revision);
    return outcome;
  }
}
