import type { peer } from "../../protocol/generated/messages.js";
import { everyone } from "../../raft/configuration.js";
import { type Member, type MembershipResult, type NodeId, nodeId, serverIdOf } from "../../raft/types.js";
import type { Uses } from "../parts.js";
import { objectionToAdmitting } from "../peers/admission.js";

/** In election timeouts. The pause doubles with each failure, so that an administrator's changes get their turn. */
const LONGEST_PAUSE = 64;

type Parts = Uses<"config" | "clock" | "logs" | "counters" | "replica" | "peers" | "stateMachine">;

function wouldReplace(node: NodeId, answer: peer.Hello): boolean {
  const isOtherStorage = answer.serverId === serverIdOf(node) && nodeId(answer.serverId, answer.storageId) !== node;
  return isOtherStorage && answer.forming?.rejoins === true;
}

/** A leader puts a server with `initialMembers` in the place of the member that has its id and address, as `members add` would. */
export class Readmission {
  readonly #parts: Parts;
  readonly #failures = new Map<NodeId, { readonly count: number; readonly retryAt: number }>();
  #isUnderWay = false;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** A call to the member `node` has been refused. */
  consider(node: NodeId, answer: peer.Hello): void {
    const { replica, clock } = this.#parts;
    if (this.#isUnderWay || !replica.isServing || !wouldReplace(node, answer)) return;
    if (clock.now() < (this.#failures.get(node)?.retryAt ?? 0)) return;
    this.#isUnderWay = true;
    void this.#readmit(node).then((problem) => {
      this.#isUnderWay = false;
      if (problem) this.#noteFailure(node, problem);
    });
  }

  /** Returns what went wrong, unless a later call will mend that by itself. */
  async #readmit(node: NodeId): Promise<string | undefined> {
    const { replica, peers, logs, counters } = this.#parts;
    const { configuration } = replica;
    const member = everyone(configuration).find((each) => each.node === node);
    if (!member || configuration.next) return undefined;
    // The refusal may have come from where the member had moved to, or from where its name used to point.
    const answer = await peers.askWhoIsAt(member.addresses, {});
    if (!answer || !wouldReplace(node, answer)) return "it does not answer at its recorded address";
    const objection = await objectionToAdmitting(this.#parts, answer, everyone(configuration));
    if (objection) return objection;
    const hasMajority = await new Promise((resolve) => replica.read(0, (failure) => resolve(!failure)));
    if (!hasMajority) return undefined;

    const successor = { node: nodeId(answer.serverId, answer.storageId), addresses: member.addresses };
    if (answer.forming?.isDamaged) {
      await peers.askWhoIsAt(member.addresses, { offeredTo: successor.node });
      return undefined;
    }
    const replace = (each: Member): Member => (each.node === node ? successor : each);
    const wanted = {
      members: configuration.members.map(replace),
      observers: (configuration.observers ?? []).map(replace),
    };
    const result = await new Promise<MembershipResult>((done) =>
      replica.changeMembership(configuration.index, wanted, done),
    );
    if (result.outcome === "bad") return peers.linkProblem(successor.node) ?? `it ${result.reason}`;
    if (result.outcome !== "ok") return undefined;
    counters.readmissions++;
    logs.of.raft.warn(`readmitted server ${answer.serverId} at ${member.addresses}, which had lost its storage`);
    return undefined;
  }

  #noteFailure(node: NodeId, problem: string): void {
    const { replica, clock, config, logs } = this.#parts;
    const count = this.#failures.get(node)?.count ?? 0;
    for (const other of this.#failures.keys()) if (!replica.addressesOf(other)) this.#failures.delete(other);
    const pauseMs = Math.min(2 ** count, LONGEST_PAUSE) * config.replica.electionTimeoutMs;
    this.#failures.set(node, { count: count + 1, retryAt: clock.now() + pauseMs });
    logs.warnSometimes("raft", `readmit ${node}`, `cannot readmit server ${serverIdOf(node)} yet: ${problem}`);
  }
}
