import { client, extended } from "../../src/protocol/generated/messages.js";
import { CommandType } from "../../src/protocol/services.js";
import { EMPTY, encode, toNumber } from "../../src/protocol/values.js";
import { TreeStateMachine } from "../../src/state/state-machine.js";
import { runTransaction } from "../../src/state/transaction.js";

export const { Kind } = extended.Operation;
export const { Status } = client;

export const op = (kind: number, path: string, contents?: string | Buffer, lease?: number) => ({
  kind,
  path: Buffer.from(path),
  contents: contents === undefined ? undefined : Buffer.from(contents),
  lease,
});

/** Feeds a state machine as a log would. */
export class Driver {
  machine: TreeStateMachine;
  index = 0;
  time = 0;
  rpcNumber = 0;
  session: number;

  constructor(machine = new TreeStateMachine()) {
    this.machine = machine;
    this.session = this.openSession();
  }

  apply(type: number, data: Buffer = EMPTY) {
    return this.machine.apply({ index: ++this.index, time: this.time, type, data });
  }

  client(command: client.Command.$Properties) {
    return client.CommandReply.decode(this.apply(CommandType.client, encode(client.Command, command)));
  }

  openSession(owner?: string) {
    return toNumber(this.client({ openSession: {}, owner }).openSession?.clientId);
  }

  /** `numbers` are the session, its first outstanding RPC and this RPC. */
  write(path: string, contents: string, numbers = this.nextNumbers(), owner?: string) {
    const [clientId, firstOutstandingRpc, rpcNumber] = numbers;
    const write = { path: Buffer.from(path), contents: Buffer.from(contents) };
    return this.client({ tree: { write, exactlyOnce: { clientId, firstOutstandingRpc, rpcNumber } }, owner }).tree
      ?.status;
  }

  command(command: Omit<extended.Command.$Properties, "exactlyOnce">, numbers = this.nextNumbers()) {
    const [clientId, firstOutstandingRpc, rpcNumber] = numbers;
    const data = encode(extended.Command, { ...command, exactlyOnce: { clientId, firstOutstandingRpc, rpcNumber } });
    return extended.Outcome.decode(this.apply(CommandType.extended, data));
  }

  commandV3(command: Omit<extended.CommandV3.$Properties, "exactlyOnce">, numbers = this.nextNumbers()) {
    const [clientId, firstOutstandingRpc, rpcNumber] = numbers;
    const data = encode(extended.CommandV3, { ...command, exactlyOnce: { clientId, firstOutstandingRpc, rpcNumber } });
    return extended.Outcome.decode(this.apply(CommandType.extendedV3, data));
  }

  /** A command in an envelope. */
  send(kind: string, body: Buffer) {
    const [clientId, firstOutstandingRpc, rpcNumber] = this.nextNumbers();
    const data = encode(extended.Envelope, { exactlyOnce: { clientId, firstOutstandingRpc, rpcNumber }, kind, body });
    return extended.Outcome.decode(this.apply(CommandType.envelope, data));
  }

  run(...operations: extended.Operation.$Properties[]) {
    return this.command({ transaction: { operations } });
  }

  grant(ttlMs: number) {
    return toNumber(this.command({ grantLease: ttlMs }).revision);
  }

  /** Moves cluster time to `time`, and does the chores that a leader would. */
  tick(time: number) {
    this.time = time;
    while (this.machine.choreDueAt(2) <= time) this.chore();
  }

  /** One housekeeping entry, from a leader whose members all support `version`. */
  chore(version = 2) {
    this.apply(CommandType.housekeeping, this.machine.chore(version).data);
  }

  query(operation: extended.Operation.$Properties) {
    return extended.Outcome.decode(runTransaction(this.machine.state, { operations: [operation] }, "", () => true));
  }

  read(path: string) {
    return this.query(op(Kind.READ, path)).results[0]?.contents?.toString();
  }

  nextNumbers() {
    this.rpcNumber++;
    return [this.session, this.rpcNumber, this.rpcNumber];
  }

  /** Goes on with a new state machine, loaded from a snapshot of this one. */
  reload() {
    const fresh = new TreeStateMachine();
    const loader = fresh.restore();
    for (const chunk of this.machine.snapshot()) loader.add(chunk);
    loader.finish();
    this.machine = fresh;
  }
}
