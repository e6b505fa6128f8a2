import { decodeConfiguration, NO_CONFIGURATION } from "./configuration.js";
import { invariant } from "./invariant.js";
import { decodeNote } from "./lineage.js";
import { LineageLog } from "./lineage-log.js";
import {
  type Entry,
  EntryType,
  entryBytes,
  type LoggedConfiguration,
  type Position,
  type SavedState,
  type SnapshotInfo,
  type Write,
} from "./types.js";

/** What an entry's objects take on the heap, which is most of a small entry's cost. */
export const ENTRY_OBJECT_BYTES = 192;

function memoryOf(entry: Entry): number {
  return ENTRY_OBJECT_BYTES + entry.data.length;
}

/** The shape of the whole log, with only its newest entries in memory. */
export class RaftLog {
  base: Position;
  snapshot: SnapshotInfo | undefined;
  lastIndex: number;
  lastTime: number;
  /** The disk holds the entries through here exactly as this log has them. */
  durableIndex: number;
  cachedBytes = 0;
  truncatedCount = 0;
  lineages: LineageLog;
  #termStarts: Position[];
  /** The snapshot's configuration, then those after it. */
  #configurations: LoggedConfiguration[];
  /** A suffix of the log that includes every entry not yet durable. */
  #cache: Entry[] = [];
  /** Entries through here are durable or in the outstanding write. Lowered when they are replaced. */
  #submittedIndex: number;
  #changed = false;

  constructor(saved: SavedState) {
    this.base = saved.base;
    this.snapshot = saved.snapshot;
    this.lastIndex = saved.lastIndex;
    this.lastTime = saved.lastTime;
    this.durableIndex = saved.lastIndex;
    this.#submittedIndex = saved.lastIndex;
    this.#termStarts = [...saved.termStarts];
    this.#configurations = [saved.snapshot?.configuration ?? NO_CONFIGURATION, ...saved.configurations];
    this.lineages = new LineageLog(saved.snapshot, saved.notes);
  }

  get lastTerm(): number {
    return (this.#termStarts.at(-1) ?? this.base).term;
  }

  get firstCachedIndex(): number {
    return this.lastIndex + 1 - this.#cache.length;
  }

  /** A configuration counts from when it is in the log, committed or not. */
  get configuration(): LoggedConfiguration {
    return this.#configurations.at(-1) ?? NO_CONFIGURATION;
  }

  get hasUnsubmittedChanges(): boolean {
    return this.#changed;
  }

  configurationAt(index: number): LoggedConfiguration {
    return this.#configurations.findLast((each) => each.index <= index) ?? NO_CONFIGURATION;
  }

  termAt(index: number): number | undefined {
    if (index < this.base.index || index > this.lastIndex) return undefined;
    return (this.#termStarts.findLast((start) => start.index <= index) ?? this.base).term;
  }

  /** The last index, up to `index`, whose term is at most `term`; one before the base when the log has none. */
  lastIndexWithin({ index, term }: Position): number {
    const firstLater = [this.base, ...this.#termStarts].find((start) => start.term > term);
    return Math.min(index, firstLater ? firstLater.index - 1 : this.lastIndex);
  }

  /** Whether entries read from disk some time ago are still in this log. By log matching, the last one decides. */
  holds(entries: readonly Entry[]): boolean {
    const last = entries.at(-1);
    return last !== undefined && this.termAt(last.index) === last.term;
  }

  /** From `firstIndex`, which must be cached, until `lastIndex` or until `maxBytes` is reached. */
  cached(firstIndex: number, lastIndex: number, maxBytes: number): Entry[] {
    const offset = this.firstCachedIndex;
    const entries: Entry[] = [];
    for (let index = firstIndex, bytes = 0; index <= lastIndex && bytes < maxBytes; index++) {
      const entry = this.#cache[index - offset];
      if (!entry) break;
      entries.push(entry);
      bytes += entryBytes(entry);
    }
    return entries;
  }

  append(entry: Entry): void {
    invariant(entry.index === this.lastIndex + 1, "the log has no gaps");
    const { lastTerm } = this;
    invariant(entry.term >= lastTerm, "terms in the log never fall");
    if (entry.term > lastTerm) this.#termStarts.push({ index: entry.index, term: entry.term });
    if (entry.type === EntryType.configuration) this.#configurations.push(decodeConfiguration(entry));
    else if (entry.type === EntryType.lineage) this.lineages.add(decodeNote(entry));
    this.#cache.push(entry);
    this.cachedBytes += memoryOf(entry);
    this.lastIndex = entry.index;
    this.lastTime = entry.time;
    this.#changed = true;
  }

  /** Drops the entries after `index`. The caller appends their replacement next, which corrects `lastTime`. */
  truncateAfter(index: number): void {
    const dropped = this.#cache.splice(Math.max(0, index + 1 - this.firstCachedIndex));
    for (const entry of dropped) this.cachedBytes -= memoryOf(entry);
    this.truncatedCount += this.lastIndex - index;
    this.lastIndex = index;
    this.#termStarts = this.#termStarts.filter((start) => start.index <= index);
    this.#configurations = this.#configurations.filter((each) => each.index <= index);
    this.lineages.truncateAfter(index);
    this.durableIndex = Math.min(this.durableIndex, index);
    this.#submittedIndex = Math.min(this.#submittedIndex, index);
    this.#changed = true;
  }

  /** Makes a snapshot of entries that this log holds current, and drops the entries through `baseIndex`. */
  compact(snapshot: SnapshotInfo, baseIndex: number): void {
    const index = Math.max(this.base.index, baseIndex);
    const term = this.termAt(index);
    invariant(term !== undefined && index <= snapshot.index, "only entries in a snapshot are compacted");
    this.base = { index, term };
    this.snapshot = snapshot;
    this.#termStarts = this.#termStarts.filter((start) => start.index > index);
    const later = this.#configurations.filter((each) => each.index > snapshot.index);
    this.#configurations = [snapshot.configuration, ...later];
    this.#dropCachedWhile((entry) => entry.index <= index);
    this.#changed = true;
  }

  /** Replaces the whole log with a snapshot that it disagrees with or falls short of. */
  replaceWith(snapshot: SnapshotInfo, commitIndex: number): void {
    this.truncateAfter(commitIndex);
    this.#dropCachedWhile(() => true);
    this.base = { index: snapshot.index, term: snapshot.term };
    this.snapshot = snapshot;
    this.lastIndex = snapshot.index;
    this.lastTime = snapshot.time;
    this.#termStarts = [];
    this.#configurations = [snapshot.configuration];
    this.lineages = new LineageLog(snapshot);
  }

  /** Frees the durable entries through `unneededIndex`, and later ones too while over `maxBytes`. */
  evict(unneededIndex: number, maxBytes: number): void {
    this.lineages.forgetBefore(unneededIndex);
    this.#dropCachedWhile(
      ({ index }) => index <= this.durableIndex && (index <= unneededIndex || this.cachedBytes > maxBytes),
    );
  }

  /** Everything that changed since the last submission, which must have completed. */
  submit(): Omit<Write, "hardState"> {
    const firstIndex = Math.max(this.#submittedIndex, this.base.index) + 1;
    invariant(firstIndex >= this.firstCachedIndex, "unwritten entries stay in memory");
    this.#submittedIndex = this.lastIndex;
    this.#changed = false;
    const entries = this.#cache.slice(firstIndex - this.firstCachedIndex);
    return { snapshot: this.snapshot, base: this.base, firstIndex, entries };
  }

  /** Entries replaced while the write was outstanding do not become durable by it. */
  completeSubmission(): void {
    this.durableIndex = this.#submittedIndex;
  }

  #dropCachedWhile(droppable: (entry: Entry) => boolean): void {
    let count = 0;
    for (const entry of this.#cache) {
      if (!droppable(entry)) break;
      this.cachedBytes -= memoryOf(entry);
      count++;
    }
    if (count > 0) this.#cache.splice(0, count);
  }
}
