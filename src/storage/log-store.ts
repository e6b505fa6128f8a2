import { MIB } from "../protocol/limits.js";
import { type Entry, entryBytes, type Write } from "../raft/types.js";
import { type Database, numberKey } from "./database.js";
import type { DurableMark } from "./durable-mark.js";
import { decodeRecord, encodeRecord, type LogState } from "./log-record.js";
import type { RecoveredLog } from "./log-recovery.js";
import type { RecordIndex } from "./record-index.js";

/** A large write is cut into records of about this size, so that reading a few entries back stays cheap. */
const RECORD_BYTES = MIB;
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
  readonly #mark: DurableMark;
  readonly #index: RecordIndex;
  #state: LogState;
  #oldestNumber: number;
  #lastNumber: number;

  constructor(database: Database, mark: DurableMark, { saved, index, oldestNumber, lastNumber }: RecoveredLog) {
    this.#database = database;
    this.#mark = mark;
    this.#index = index;
    this.#state = saved;
    this.#oldestNumber = oldestNumber;
    this.#lastNumber = lastNumber;
  }

  get bytes(): number {
    return this.#index.bytes;
  }

  /** One at a time: LevelDB's thread pool would run two in either order. */
  async write({ hardState, base, snapshot, firstIndex, entries }: Write): Promise<void> {
    const old = this.#state;
    const changed = hardState !== old.hardState || base !== old.base || snapshot !== old.snapshot;
    if (changed) this.#state = { hardState, base, snapshot };
    if (base.index > old.base.index) {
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
    this.#mark.set(this.#lastNumber);
  }

  async read(firstIndex: number, lastIndex: number, maxBytes: number): Promise<Entry[]> {
    const spans = this.#index.spans(firstIndex, lastIndex, maxBytes);
    const keys = spans.map(({ number }) => numberKey(number));
    const values = await this.#database.getMany(keys, { fillCache: false });
    if ((spans[0]?.number ?? 0) < this.#oldestNumber) return [];
    const entries: Entry[] = [];
    let bytes = 0;
    for (const [position, span] of spans.entries()) {
      for (const entry of decodeRecord(values[position], span.number).entries) {
        if (entry.index < span.firstIndex || entry.index > span.lastIndex) continue;
        if (bytes >= maxBytes) return entries;
        entries.push(entry);
        bytes += entryBytes(entry);
      }
    }
    return entries;
  }

  /** Call when no write is outstanding. Returns the work of deleting what is unneeded now, which can be done later. */
  planSweep(): () => Promise<void> {
    const end = numberKey(this.#oldestNumber);
    return async () => {
      await this.#database.clear({ lt: end });
      // Deletions free no space until they are compacted into the tables that hold the records.
      await this.#database.compactRange(numberKey(0), end);
    };
  }

  async close(): Promise<void> {
    this.#mark.close();
    await this.#database.close();
  }
}
