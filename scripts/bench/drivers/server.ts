import type { LocalServer } from "../../../src/testing/local-cluster.js";
import { until, within } from "../host/waiting.js";
import { type Connection, ControlOp, control, EMPTY, encode, Service, SnapshotCommand, toNumber } from "../product.js";
import type { Member } from "./driver.js";
import { bodyOf, openConnection } from "./logcabin.js";

const LEADER_STATE = 3;
export const SLOW_WORK_MS = 180_000;
const CLOSE_WATCH = { limitMs: SLOW_WORK_MS, pauseMs: 10 };

export interface ServerState {
  readonly leads: boolean;
  readonly term: number;
  readonly commitIndex: number;
  readonly appliedIndex: number;
  readonly snapshotIndex: number;
  readonly logStartIndex: number;
  readonly snapshotting: boolean;
  readonly sessionCount: number;
}

/** One of our servers, with the control calls that the sections need. */
export class Server implements Member {
  #connection: Connection | undefined;

  constructor(
    readonly local: LocalServer,
    readonly port: number,
  ) {}

  get pid(): number | undefined {
    return this.local.pid;
  }

  kill(): Promise<void> {
    return this.local.stop("SIGKILL");
  }

  start(): Promise<void> {
    return within(SLOW_WORK_MS, `server ${this.local.id} to start`, this.local.start());
  }

  async state(): Promise<ServerState> {
    const { raft, stateMachine } = control.StatsReply.decode(await this.#control(ControlOp.getStats)).stats ?? {};
    return {
      leads: raft?.state === LEADER_STATE,
      term: toNumber(raft?.currentTerm),
      commitIndex: toNumber(raft?.commitIndex),
      appliedIndex: toNumber(stateMachine?.lastApplied),
      snapshotIndex: toNumber(raft?.lastSnapshotIndex),
      logStartIndex: toNumber(raft?.logStartIndex),
      snapshotting: stateMachine?.snapshotting ?? false,
      sessionCount: toNumber(stateMachine?.numSessions),
    };
  }

  async awaitApplied(index: number): Promise<void> {
    const hasApplied = async (): Promise<boolean> => (await this.state()).appliedIndex >= index;
    await until(`server ${this.local.id} to apply entry ${index}`, hasApplied, CLOSE_WATCH);
  }

  /** Resolves once a snapshot covers all that the server had applied. One that is under way starts afresh. */
  async snapshot(): Promise<void> {
    const { appliedIndex } = await this.state();
    await this.#control(ControlOp.snapshot, encode(control.SnapshotCommand, { command: SnapshotCommand.restart }));
    const isCovered = async (): Promise<boolean> => (await this.state()).snapshotIndex >= appliedIndex;
    await until(`server ${this.local.id}'s snapshot`, isCovered, CLOSE_WATCH);
  }

  async allowAutomaticSnapshots(allowed: boolean): Promise<void> {
    await this.#control(ControlOp.setInhibition, encode(control.Inhibition, allowed ? { nanoseconds: 0 } : {}));
  }

  async #control(opcode: number, body: Buffer = EMPTY): Promise<Buffer> {
    if (!this.#connection || this.#connection.closed) this.#connection = await openConnection(this.port);
    const reply = this.#connection.request(Service.control, opcode, body);
    return bodyOf(await within(30_000, `server ${this.local.id} to answer`, reply));
  }
}
