import { KIB, MIB } from "../protocol/limits.js";
import { type Entry, entryBytes, type Write } from "../raft/types.js";
import { type Database, numberKey } from "./database.js";
import type { DurableMark } from "./durable-mark.js";
import { checkRecord, decodeRecord, encodeRecord, type LogState } from "./log-record.js";
import type { RecoveredLog } from "./log-recovery.js";
import { type ReadPoint, readingAt } from "./read-point.js";
import type { RecordIndex, Span } from "./record-index.js";

/** A large write is cut into records of about this size, so that reading a few entries back stays cheap. */
const RECORD_BYTES = MIB;
/** Few enough that a write is not kept waiting behind them. */
const DELETIONS_PER_BATCH = 512;
/** A compaction maps the tables that it reads into memory, and deletes them while it holds the lock that writes need. */
const SWEEP_SLICE_BYTES = 16 * MIB;
const RECORDS_PER_CHECK = 256;
/** LevelDB reads a block for each record, however small. */
const LEAST_READ_BYTES = 4 * KIB;
const SYNC = { sync: true };

function splitBySize(entries: readonly Entry[]): (readonly Entry[])[] {
  const groups: Entry[][] = [];
  let [start, bytes] = [0, 0];
  for (let at = 0; at < entries.length; at++) {
    if (bytes >= RECORD_BYTES) {
      groups.push(entries.slice(start, at));
      [start, bytes] = [at, 0];
    }
    bytes += entryBytes(entries[at] as Entry);
  }
  return [...groups, start === 0 ? entries : entries.slice(start)];
}

/** The log, term and vote, as numbered records that are only ever added at the end and deleted from the start. */
export class LogStore {
  readonly #database: Database;
  readonly #readPoint: ReadPoint | undefined;
  readonly #mark: DurableMark;
  readonly #index: RecordIndex;
  #state: LogState;
  #firstStoredNumber: number;
  #oldestNumber: number;
  #lastNumber: number;
  /** Behind `#lastNumber` while a write is outstanding. */
  #durableNumber: number;
  /** The batch of deletions under way, or the one that failed. */
  #deleting: Promise<void> | undefined;

  constructor(database: Database, readPoint: ReadPoint | undefined, mark: DurableMark, recovered: RecoveredLog) {
    const { saved, index, firstStoredNumber, oldestNumber, lastNumber } = recovered;
    this.#database = database;
    this.#readPoint = readPoint;
    this.#mark = mark;
    this.#index = index;
    this.#state = saved;
    this.#firstStoredNumber = firstStoredNumber;
    this.#oldestNumber = oldestNumber;
    this.#lastNumber = lastNumber;
    this.#durableNumber = lastNumber;
  }

  get bytes(): number {
    return this.#index.bytes;
  }

  /** The first and the last record that a start would read. */
  get liveNumbers(): [first: number, last: number] {
    return [this.#oldestNumber, this.#durableNumber];
  }

  /** One at a time: LevelDB's thread pool would run two in either order. */
  async write({ hardState, base, snapshot, firstIndex, entries }: Write): Promise<void> {
    const old = this.#state;
    const changed = hardState !== old.hardState || base !== old.base || snapshot !== old.snapshot;
    if (changed) this.#state = { hardState, base, snapshot };
    if (base.index > old.base.index || snapshot !== old.snapshot) {
      // This write carries the state, so no earlier record is needed for that.
      this.#index.dropThrough(base.index);
      this.#oldestNumber = this.#index.oldestNumber ?? this.#lastNumber + 1;
    }

    const puts = splitBySize(entries).map((group, position) => {
      const number = ++this.#lastNumber;
      const first = group[0]?.index ?? firstIndex;
      const state = changed && position === 0 ? this.#state : undefined;
      const value = encodeRecord({
        number,
        oldestNumber: this.#oldestNumber,
        firstIndex: first,
        state,
        entries: group,
      });
      this.#index.add(number, first, group.length, value.length);
      return { type: "put" as const, key: numberKey(number), value };
    });
    const [only] = puts;
    if (only && puts.length === 1) await this.#database.put(only.key, only.value, SYNC);
    else await this.#database.batch(puts, SYNC);
    // LevelDB carries on after a failed append to its journal, but cannot recover what it adds after the torn bytes.
    if (this.#deleting) await this.#deleting;
    await this.#mark.set(this.#lastNumber);
    this.#durableNumber = this.#lastNumber;
  }

  async read(firstIndex: number, lastIndex: number, maxBytes: number): Promise<Entry[]> {
    // The oldest record may still hold entries through the base, even ones that a snapshot overruled.
    if (firstIndex <= this.#state.base.index) return [];
    const wanted: [number: number, span: Span][] = [];
    for (const span of this.#index.spans(firstIndex, lastIndex, maxBytes)) {
      const lastNumber = Math.min(span.lastNumber, this.#durableNumber);
      for (let number = span.firstNumber; number <= lastNumber; number++) wanted.push([number, span]);
    }
    const keys = wanted.map(([number]) => numberKey(number));
    const values = await this.#database.getMany(keys, readingAt(this.#readPoint));
    if ((wanted[0]?.[0] ?? 0) < this.#oldestNumber) return [];
    const entries: Entry[] = [];
    let bytes = 0;
    for (const [position, [number, span]] of wanted.entries()) {
      for (const entry of decodeRecord(values[position], number).entries) {
        if (entry.index < span.firstIndex || entry.index > span.lastIndex) continue;
        if (bytes >= maxBytes) return entries;
        entries.push(entry);
        bytes += entryBytes(entry);
      }
    }
    return entries;
  }

  /** Reads some records from this one on, or throws if one is damaged. Returns where to go on, and their size. */
  async checkRecords(from: number): Promise<{ next: number; bytes: number }> {
    let [next, bytes] = [Math.max(from, this.#oldestNumber), 0];
    const end = Math.min(next + RECORDS_PER_CHECK, this.#durableNumber + 1);
    for (; next < end && bytes < RECORD_BYTES; next++) {
      const value = await this.#database.get(numberKey(next), readingAt(this.#readPoint));
      if (next >= this.#oldestNumber) checkRecord(value, next);
      bytes += Math.max(value?.length ?? 0, LEAST_READ_BYTES);
    }
    return { next, bytes };
  }

  /** Call when no write is outstanding. Returns the work of deleting what is unneeded now, which can be done later. */
  planSweep(): () => Promise<void> {
    const end = this.#oldestNumber;
    return async () => {
      while (this.#firstStoredNumber < end) {
        const start = this.#firstStoredNumber;
        const stop = await this.#endOfSlice(start, end);
        for (let number = start; number < stop; number += DELETIONS_PER_BATCH) {
          await this.#delete(number, Math.min(stop, number + DELETIONS_PER_BATCH));
        }
        // Deletions free no space until they are compacted into the tables that hold the records.
        await this.#database.compactRange(numberKey(0), numberKey(stop));
        this.#firstStoredNumber = stop;
      }
    };
  }

  async close(): Promise<void> {
    try {
      await this.#mark.close();
    } finally {
      await this.#database.close();
    }
  }

  async #endOfSlice(start: number, end: number): Promise<number> {
    let count = end - start;
    const bytes = (): Promise<number> => this.#database.approximateSize(numberKey(start), numberKey(start + count));
    while (count > 1 && (await bytes()) > SWEEP_SLICE_BYTES) count = Math.ceil(count / 2);
    return start + count;
  }

  /** Not synced: recovery ignores these records, and the sweep after it deletes any that come back. */
  async #delete(start: number, end: number): Promise<void> {
    const batch = this.#database.batch();
    for (let number = start; number < end; number++) batch.del(numberKey(number));
    this.#deleting = batch.write();
    await this.#deleting;
    this.#deleting = undefined;
  }
}
