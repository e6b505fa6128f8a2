import { includesMember } from "../raft/configuration.js";
import type { Peer } from "../raft/peer.js";
import type { Raft } from "../raft/raft.js";
import type { SnapshotInfo } from "../raft/types.js";
import type { Applier, ApplierHost } from "./applier.js";
import type { ReplicaOptions, SnapshotWriter } from "./ports.js";

/** The log kept behind a snapshot, for followers slightly behind: this share of what it covers anew, up to a size. */
const TAIL_SHARE = 1 / 4;
const MAX_TAIL_BYTES = 8 * 1024 * 1024;
/** A follower that is catching up would have to start over, so a snapshot waits until the log is this many times its limit. */
const CATCH_UP_ALLOWANCE = 2;

interface Attempt {
  readonly writer: SnapshotWriter;
  readonly chunks: Iterator<Buffer>;
  readonly startedAt: number;
  readonly baseIndex: number;
  readonly appliedBytes: number;
}

/** Writes snapshots of this server's own state, a chunk at a time between requests, and compacts the log. */
export class Snapshotter {
  attemptCount = 0;
  abortCount = 0;
  /** No snapshot starts by itself before then. */
  inhibitedUntil = Number.NEGATIVE_INFINITY;
  readonly #raft: Raft;
  readonly #applier: Applier;
  readonly #options: ReplicaOptions;
  readonly #host: ApplierHost;
  #attempt: Attempt | undefined;
  #requested = false;
  /** The applier's byte count at the current snapshot. */
  #coveredBytes = 0;

  constructor(raft: Raft, applier: Applier, options: ReplicaOptions, host: ApplierHost) {
    this.#raft = raft;
    this.#applier = applier;
    this.#options = options;
    this.#host = host;
  }

  get isRunning(): boolean {
    return this.#attempt !== undefined;
  }

  /** Starts one at the next step, inhibited or not, unless one is running. */
  request(): void {
    this.#requested = !this.#attempt;
  }

  abort(): void {
    this.#requested = false;
    if (!this.#attempt) return;
    this.#attempt.writer.discard();
    this.#attempt = undefined;
    this.abortCount++;
  }

  step(): void {
    const applier = this.#applier;
    const { log, now } = this.#raft.core;
    const coveredIndex = log.snapshot?.index ?? 0;
    if (applier.appliedIndex < coveredIndex) {
      // A snapshot from the leader has overtaken this server's state.
      this.abort();
      this.#coveredBytes = applier.appliedBytes;
      return;
    }
    const newBytes = applier.appliedBytes - this.#coveredBytes;
    if (this.#attempt || !(this.#requested || (now >= this.inhibitedUntil && this.#isDue(newBytes)))) return;
    this.#requested = false;
    const index = applier.appliedIndex;
    const term = log.termAt(index);
    if (index === coveredIndex || term === undefined) return;

    const writer = this.#options.store.beginSnapshot();
    const chunks = this.#options.stateMachine.snapshot();
    const { appliedBytes, appliedTime: time } = applier;
    this.attemptCount++;
    this.#attempt = { writer, chunks, startedAt: now, baseIndex: this.#baseIndex(newBytes), appliedBytes };
    const configuration = log.configurationAt(index);
    this.#writeNext(this.#attempt, { id: writer.id, index, term, time, configuration, chunks: 0, bytes: 0 });
  }

  #isDue(newBytes: number): boolean {
    const { snapshotMinLogBytes, snapshotRatio } = this.#options.settings;
    const limit = Math.max(snapshotMinLogBytes, snapshotRatio * (this.#raft.core.log.snapshot?.bytes ?? 0));
    if (newBytes <= limit) return false;
    const { now, settings } = this.#raft.core;
    const baseIndex = this.#baseIndex(newBytes);
    const observers = this.#raft.core.log.configuration.observers ?? [];
    const promoted = this.#raft.leader?.change.staging?.members ?? [];
    const isWaitedFor = ({ member }: Peer): boolean =>
      !includesMember(observers, member) || includesMember(promoted, member);
    const peers = [...(this.#raft.leader?.peers.values() ?? [])].filter(isWaitedFor);
    const catchingUp = peers.some(
      (peer) => peer.matchIndex < baseIndex && now - peer.heardAt < settings.electionTimeoutMs,
    );
    return !catchingUp || newBytes > limit * CATCH_UP_ALLOWANCE;
  }

  /** Where the log would begin after a snapshot taken now. */
  #baseIndex(newBytes: number): number {
    const { appliedIndex } = this.#applier;
    const newEntries = appliedIndex - (this.#raft.core.log.snapshot?.index ?? 0);
    return appliedIndex - Math.floor(newEntries * Math.min(TAIL_SHARE, MAX_TAIL_BYTES / newBytes));
  }

  #writeNext(attempt: Attempt, soFar: SnapshotInfo): void {
    const unlessAborted = (next: () => void): (() => void) =>
      this.#host.input<void>(() => {
        if (this.#attempt === attempt) next();
      });
    const next = attempt.chunks.next();
    if (next.done) {
      attempt.writer.finish(
        soFar.index,
        unlessAborted(() => this.#adopt(attempt, soFar)),
      );
    } else {
      const grown = { ...soFar, chunks: soFar.chunks + 1, bytes: soFar.bytes + next.value.length };
      attempt.writer.append(
        next.value,
        unlessAborted(() => this.#writeNext(attempt, grown)),
      );
    }
  }

  #adopt(attempt: Attempt, snapshot: SnapshotInfo): void {
    if (!this.#raft.adoptSnapshot(snapshot, attempt.baseIndex)) {
      this.abort();
      return;
    }
    this.#attempt = undefined;
    this.#coveredBytes = attempt.appliedBytes;
    const durationMs = this.#raft.core.now - attempt.startedAt;
    this.#options.onEvent({ type: "snapshot", stage: "written", snapshot, durationMs });
  }
}
