import { KIB } from "../protocol/limits.js";

/** While the index is shorter than this, each record has a run to itself. */
const MAX_SINGLE_RECORDS = 4096;
/** After that a run grows to this size, all of which is read to find one entry in it. */
const RUN_BYTES = 64 * KIB;

/** The entries of one run that a read wants. Its records may hold others, before and after those. */
export interface Span {
  readonly firstNumber: number;
  readonly lastNumber: number;
  readonly firstIndex: number;
  readonly lastIndex: number;
}

/** Consecutive records, each of which carries on from the one before. Its entries end where the next run's begin. */
interface Run {
  readonly firstNumber: number;
  lastNumber: number;
  readonly firstIndex: number;
  bytes: number;
}

/** Which records hold each entry of the log. There can be tens of millions, so small ones are indexed in runs. */
export class RecordIndex {
  lastIndex = 0;
  bytes = 0;
  #runs: Run[] = [];

  constructor(
    private readonly maxSingleRecords = MAX_SINGLE_RECORDS,
    private readonly runBytes = RUN_BYTES,
  ) {}

  get firstIndex(): number {
    return this.#runs[0]?.firstIndex ?? this.lastIndex + 1;
  }

  get oldestNumber(): number | undefined {
    return this.#runs[0]?.firstNumber;
  }

  add(number: number, firstIndex: number, entryCount: number, size: number): void {
    const runs = this.#runs;
    const carriesOn = firstIndex === this.lastIndex + 1;
    // A jump forward follows a snapshot, which replaces all before it.
    const jumps = firstIndex > this.lastIndex + 1;
    while (runs.length > 0 && (jumps || (runs.at(-1)?.firstIndex ?? 0) >= firstIndex)) {
      this.bytes -= runs.pop()?.bytes ?? 0;
    }
    this.lastIndex = firstIndex + entryCount - 1;
    if (entryCount === 0) return;
    this.bytes += size;
    const last = runs.length >= this.maxSingleRecords ? runs.at(-1) : undefined;
    if (carriesOn && last?.lastNumber === number - 1 && last.bytes + size <= this.runBytes) {
      last.lastNumber = number;
      last.bytes += size;
    } else {
      runs.push({ firstNumber: number, lastNumber: number, firstIndex, bytes: size });
    }
  }

  /** Forgets the runs that hold nothing after `index`. */
  dropThrough(index: number): void {
    const count = index >= this.lastIndex ? this.#runs.length : this.#positionOf(index + 1);
    for (const { bytes } of this.#runs.splice(0, count)) this.bytes -= bytes;
  }

  /** Covers the entries from `firstIndex` until `lastIndex` or `maxBytes`; empty if the first is not here. */
  spans(firstIndex: number, lastIndex: number, maxBytes: number): Span[] {
    const spans: Span[] = [];
    const last = Math.min(lastIndex, this.lastIndex);
    let position = this.#positionOf(firstIndex);
    for (let next = firstIndex, bytes = 0; position >= 0 && next <= last && bytes < maxBytes; position++) {
      const run = this.#runs[position] as Run;
      const end = Math.min(last, (this.#runs[position + 1]?.firstIndex ?? Number.POSITIVE_INFINITY) - 1);
      spans.push({ firstNumber: run.firstNumber, lastNumber: run.lastNumber, firstIndex: next, lastIndex: end });
      // The first run may be mostly behind the start.
      if (next === run.firstIndex) bytes += run.bytes;
      next = end + 1;
    }
    return spans;
  }

  /** Of the last run that starts at or before `index`; -1 if none does. */
  #positionOf(index: number): number {
    let [low, high] = [0, this.#runs.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#runs[middle] as Run).firstIndex <= index) low = middle + 1;
      else high = middle;
    }
    return low - 1;
  }
}
