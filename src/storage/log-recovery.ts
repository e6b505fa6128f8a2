import { decodeConfiguration } from "../raft/configuration.js";
import { decodeNote, type LoggedNote } from "../raft/lineage.js";
import { EntryType, type LoggedConfiguration, type Position, type SavedState } from "../raft/types.js";
import { type Database, keyNumber, numberKey } from "./database.js";
import { Damage } from "./errors.js";
import { decodeRecord, type LogRecord, type LogState } from "./log-record.js";
import { RecordIndex } from "./record-index.js";

const READ_AHEAD = { highWaterMarkBytes: 1024 * 1024, fillCache: false };
const RECORDS_PER_READ = 1000;

const BLANK: LogState = {
  hardState: { clusterId: "", term: 0, votedFor: "" },
  base: { index: 0, term: 0 },
  snapshot: undefined,
};

export interface RecoveredLog {
  readonly saved: SavedState;
  readonly index: RecordIndex;
  /** Records from here to `oldestNumber` are not needed, and have yet to be deleted. */
  readonly firstStoredNumber: number;
  readonly oldestNumber: number;
  readonly lastNumber: number;
}

class Replay {
  readonly index = new RecordIndex();
  #state: LogState | undefined;
  #termStarts: Position[] = [];
  #configurations: LoggedConfiguration[] = [];
  #notes: LoggedNote[] = [];
  #lastTime = 0;

  add({ number, firstIndex, state, entries }: LogRecord, size: number): void {
    if (firstIndex <= this.index.lastIndex) {
      this.#termStarts = this.#termStarts.filter((start) => start.index < firstIndex);
      this.#configurations = this.#configurations.filter((each) => each.index < firstIndex);
      this.#notes = this.#notes.filter((each) => each.index < firstIndex);
    }
    this.index.add(number, firstIndex, entries.length, size);
    this.#state = state ?? this.#state;
    for (const entry of entries) {
      const { index, term } = entry;
      if (term !== this.#termStarts.at(-1)?.term) this.#termStarts.push({ index, term });
      if (entry.type === EntryType.configuration) this.#configurations.push(decodeConfiguration(entry));
      else if (entry.type === EntryType.lineage) this.#notes.push(decodeNote(entry));
      this.#lastTime = entry.time;
    }
  }

  finish(): SavedState {
    const { hardState, base, snapshot } = this.#state ?? BLANK;
    const { firstIndex, lastIndex } = this.index;
    if (firstIndex > base.index + 1 || lastIndex < (snapshot?.index ?? 0)) {
      throw new Damage(`the log holds entries ${firstIndex} to ${lastIndex}, which do not follow on from its snapshot`);
    }
    this.index.dropThrough(base.index);
    return {
      hardState,
      base,
      snapshot,
      lastIndex,
      lastTime: snapshot?.index === lastIndex ? snapshot.time : this.#lastTime,
      termStarts: this.#termStarts.filter((start) => start.index > base.index && start.term > base.term),
      configurations: this.#configurations.filter((each) => each.index > (snapshot?.index ?? 0)),
      notes: this.#notes.filter((each) => each.index > (snapshot?.index ?? 0)),
    };
  }
}

/** Checks every live record, and that none is missing through `markedNumber`. */
export async function recoverLog(database: Database, markedNumber: number): Promise<RecoveredLog> {
  const [newestBytes] = await database.values({ reverse: true, limit: 1 }).all();
  const { number: lastNumber, oldestNumber } = newestBytes ? decodeRecord(newestBytes) : { number: 0, oldestNumber: 1 };
  if (lastNumber < markedNumber) {
    throw new Damage(`the log ends at record ${lastNumber}, but records through ${markedNumber} had been synced`);
  }

  const replay = new Replay();
  const records = database.iterator({ gte: numberKey(oldestNumber), ...READ_AHEAD });
  try {
    for (let number = oldestNumber; number <= lastNumber; ) {
      const batch = await records.nextv(RECORDS_PER_READ);
      if (batch.length === 0) throw new Damage(`log record ${number} is missing`);
      for (const [key, bytes] of batch) {
        if (!key.equals(numberKey(number))) throw new Damage(`log record ${number} is missing`);
        replay.add(decodeRecord(bytes, number++), bytes.length);
      }
    }
  } finally {
    await records.close();
  }
  const [firstKey] = await database.keys({ limit: 1 }).all();
  const firstStoredNumber = firstKey ? keyNumber(firstKey) : oldestNumber;
  return { saved: replay.finish(), index: replay.index, firstStoredNumber, oldestNumber, lastNumber };
}
