import type { Core } from "../raft/core.js";
import { invariant } from "../raft/invariant.js";
import { type Entry, entryBytes, type SnapshotInfo } from "../raft/types.js";
import type { ReplicaOptions, SnapshotLoader } from "./ports.js";

/** The most applied in one turn of the event loop, which also stops at `maxAppendBytes`. */
const MAX_ENTRIES_PER_TURN = 4096;
const NOT_READING = Number.POSITIVE_INFINITY;

export interface ApplierHost {
  onApplied(index: number, reply: Buffer): void;
  /** The state machine is about to be emptied. */
  onRestoring(): void;
  hasTimeLeft(): boolean;
  /** Wraps a store callback, so that it runs with the time set and is followed by a flush. */
  input<Value>(handler: (value: Value) => void): (value: Value) => void;
}

/** Feeds committed entries to the state machine: from memory, from disk, or as a snapshot when they are gone. */
export class Applier {
  appliedIndex = 0;
  appliedTime = 0;
  /** Counts up for ever; the snapshotter takes differences. */
  appliedBytes = 0;
  /** While true, the state machine holds nothing that may be read. */
  restoring = false;
  /** While true, nothing is applied or loaded. */
  isHalted = false;
  readonly #core: Core;
  readonly #options: ReplicaOptions;
  readonly #host: ApplierHost;

  constructor(core: Core, options: ReplicaOptions, host: ApplierHost) {
    this.#core = core;
    this.#options = options;
    this.#host = host;
  }

  get hasWork(): boolean {
    return !this.isHalted && this.#core.readingSince === NOT_READING && this.appliedIndex < this.#core.commitIndex;
  }

  /** Drops the state, to build it again from the snapshot and the log. */
  startOver(): void {
    this.#options.stateMachine.clear();
    this.appliedIndex = 0;
    this.isHalted = false;
  }

  step(): void {
    if (!this.hasWork) return;
    const { log, commitIndex, settings } = this.#core;
    const firstIndex = this.appliedIndex + 1;
    const lastIndex = Math.min(commitIndex, this.appliedIndex + MAX_ENTRIES_PER_TURN);
    if (log.snapshot && firstIndex <= log.snapshot.index) {
      this.restoring = true;
      this.#host.onRestoring();
      this.#loadChunk(log.snapshot, this.#options.stateMachine.restore(), 0, this.#core.now);
    } else if (firstIndex >= log.firstCachedIndex) {
      this.#apply(log.cached(firstIndex, lastIndex, settings.maxAppendBytes));
    } else {
      this.#core.readingSince = this.#core.now;
      const done = this.#host.input((entries: Entry[]) => {
        this.#core.readingSince = NOT_READING;
        if (log.holds(entries) && firstIndex === this.appliedIndex + 1) this.#apply(entries);
      });
      const lastUncached = Math.min(lastIndex, log.firstCachedIndex - 1);
      this.#options.store.readEntries(firstIndex, lastUncached, settings.maxAppendBytes, done);
    }
  }

  #apply(entries: readonly Entry[]): void {
    for (const entry of entries) {
      if (this.isHalted) return;
      invariant(entry.index === this.appliedIndex + 1, "entries are applied in order");
      const reply = this.#options.stateMachine.apply(entry);
      this.appliedIndex = entry.index;
      this.appliedTime = entry.time;
      this.appliedBytes += entryBytes(entry);
      this.#host.onApplied(entry.index, reply);
      if (!this.#host.hasTimeLeft()) return;
    }
  }

  #loadChunk(snapshot: SnapshotInfo, loader: SnapshotLoader, number: number, startedAt: number): void {
    this.#core.readingSince = this.#core.now;
    const done = this.#host.input((chunk: Buffer | undefined) => {
      this.#core.readingSince = NOT_READING;
      // A newer snapshot has replaced this one, and the next step starts on that.
      if (!chunk) return;
      loader.add(chunk);
      if (number + 1 < snapshot.chunks) {
        this.#loadChunk(snapshot, loader, number + 1, startedAt);
        return;
      }
      loader.finish();
      this.restoring = false;
      this.appliedIndex = snapshot.index;
      this.appliedTime = snapshot.time;
      this.#options.onEvent({ type: "snapshot", stage: "loaded", snapshot, durationMs: this.#core.now - startedAt });
    });
    this.#options.store.readChunk(snapshot.id, number, done);
  }
}
