import { NO_LINEAGE } from "../raft/lineage.js";
import type { Raft } from "../raft/raft.js";
import type { SnapshotInfo } from "../raft/types.js";
import type { Applier, ApplierHost } from "./applier.js";
import type { ReplicaOptions, SnapshotWriter } from "./ports.js";
import { CATCH_UP_ALLOWANCE, isCatchingUp, nextStep, nextTurn, type Turn } from "./snapshot-timing.js";

/** The log kept behind a snapshot, for followers slightly behind: this share of what it covers anew, up to a size. */
const TAIL_SHARE = 1 / 4;
const MAX_TAIL_BYTES = 8 * 1024 * 1024;
/** In a dispute the log may grow this many times as long, since a voter that replays it can settle the dispute. */
const DISPUTE_ALLOWANCE = 8;
const NEVER = Number.POSITIVE_INFINITY;

interface Attempt {
  readonly writer: SnapshotWriter;
  readonly chunks: Iterator<Buffer>;
  readonly startedAt: number;
  readonly baseIndex: number;
  readonly appliedBytes: number;
  soFar: SnapshotInfo;
  /** When the next chunk is made; infinite while one is being stored. */
  resumeAt: number;
  /** How many are made then. */
  chunkCount: number;
  /** The applier's byte count when the last chunk had been stored. */
  seenBytes: number;
}

function take(chunks: Iterator<Buffer>, count: number): Buffer[] {
  const taken: Buffer[] = [];
  while (taken.length < count) {
    const next = chunks.next();
    if (next.done) break;
    taken.push(next.value);
  }
  return taken;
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
  #isRenewing = false;
  /** Set while a snapshot is due. */
  #turn: Turn | undefined;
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

  /** When `step` must next be called if no input comes first. */
  get deadline(): number {
    const turnAt = this.#turn?.at ?? NEVER;
    return this.#attempt?.resumeAt ?? (turnAt > this.#raft.core.now ? turnAt : NEVER);
  }

  /** Starts one at the next step, inhibited or not, unless one is running. */
  request(): void {
    this.#requested = !this.#attempt;
  }

  /** Starts one that leaves no log behind it, even if the current one is of the same state, to replace damaged files. */
  renew(): void {
    this.abort();
    this.#requested = true;
    this.#isRenewing = true;
  }

  abort(): void {
    this.#requested = false;
    this.#isRenewing = false;
    if (!this.#attempt) return;
    this.#attempt.writer.discard();
    this.#attempt.chunks.return?.();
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
      this.#turn = undefined;
      return;
    }
    if (this.#raft.core.isStateless) return;
    if (this.#attempt) {
      if (now >= this.#attempt.resumeAt) this.#writeNext(this.#attempt);
      return;
    }
    const newBytes = applier.appliedBytes - this.#coveredBytes;
    if (!(this.#requested || (now >= this.inhibitedUntil && this.#isDue(newBytes)))) return;
    const isRenewing = this.#isRenewing;
    this.#requested = false;
    this.#isRenewing = false;
    this.#turn = undefined;
    const index = applier.appliedIndex;
    const term = log.termAt(index);
    if (index === 0 || (index === coveredIndex && !isRenewing) || term === undefined) return;

    const writer = this.#options.store.beginSnapshot();
    const chunks = this.#options.stateMachine.snapshot();
    const { appliedBytes, appliedTime: time } = applier;
    this.attemptCount++;
    const configuration = log.configurationAt(index);
    const lineage = log.lineages.at(index);
    const past = lineage === NO_LINEAGE ? { configuration } : { configuration, lineage };
    const soFar = { id: writer.id, index, term, time, ...past, chunks: 0, bytes: 0 };
    const progress = { soFar, resumeAt: now, chunkCount: 1, seenBytes: appliedBytes };
    const baseIndex = isRenewing ? index : this.#baseIndex(newBytes);
    this.#attempt = { writer, chunks, startedAt: now, baseIndex, appliedBytes, ...progress };
    this.#writeNext(this.#attempt);
  }

  #isDue(newBytes: number): boolean {
    const { snapshotMinLogBytes, snapshotRatio } = this.#options.settings;
    const { log, now, hardState } = this.#raft.core;
    const limit = Math.max(snapshotMinLogBytes, snapshotRatio * (log.snapshot?.bytes ?? 0));
    if (newBytes <= limit * (hardState.disputes ? DISPUTE_ALLOWANCE : 1)) return false;
    this.#turn ??= nextTurn(this.#raft, this.#options.stateMachine.bytes);
    if (now < this.#turn.at && newBytes <= limit * this.#turn.allowance) return false;
    return newBytes > limit * CATCH_UP_ALLOWANCE || !isCatchingUp(this.#raft, this.#baseIndex(newBytes));
  }

  /** Where the log would begin after a snapshot taken now. */
  #baseIndex(newBytes: number): number {
    const { appliedIndex } = this.#applier;
    const newEntries = appliedIndex - (this.#raft.core.log.snapshot?.index ?? 0);
    return appliedIndex - Math.floor(newEntries * Math.min(TAIL_SHARE, MAX_TAIL_BYTES / newBytes));
  }

  #writeNext(attempt: Attempt): void {
    const { core } = this.#raft;
    const unlessAborted = (next: () => void): (() => void) =>
      this.#host.input<void>(() => {
        if (this.#attempt === attempt) next();
      });
    const { soFar, writer } = attempt;
    const begunAt = core.now;
    attempt.resumeAt = NEVER;
    const chunks = take(attempt.chunks, attempt.chunkCount);
    if (chunks.length === 0) {
      const adopt = unlessAborted(() => this.#adopt(attempt, soFar));
      writer.finish(soFar.index, adopt);
      return;
    }
    const bytes = chunks.reduce((sum, chunk) => sum + chunk.length, soFar.bytes);
    attempt.soFar = { ...soFar, chunks: soFar.chunks + chunks.length, bytes };
    const planNext = unlessAborted(() => {
      const { appliedBytes } = this.#applier;
      const isBusy = appliedBytes > attempt.seenBytes;
      const { restMs, chunkCount } = nextStep(core.now - begunAt, isBusy, bytes, appliedBytes - attempt.appliedBytes);
      Object.assign(attempt, { seenBytes: appliedBytes, resumeAt: core.now + restMs, chunkCount });
    });
    writer.append(chunks, planNext);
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
