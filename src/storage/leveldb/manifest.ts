// A MANIFEST: the list of changes that says which of a database's files are in use.
import { storedChecksum } from "./crc32c.js";
import { Cursor } from "./cursor.js";

const BLOCK_BYTES = 32_768;
const HEADER_BYTES = 7;
const Fragment = { whole: 1, first: 2, last: 4 } as const;
const Tag = {
  comparator: 1,
  journal: 2,
  nextFile: 3,
  lastSequence: 4,
  compactionPointer: 5,
  removedTable: 6,
  addedTable: 7,
  previousJournal: 9,
} as const;

export interface LiveFiles {
  /** Of the oldest journal still needed. */
  journalNumber: number;
  /** By file number. */
  readonly tableSizes: Map<number, number>;
}

/** Like LevelDB, passes over zeros and a last record that a crash cut short. It tells `onGap` of those. */
function* fragments(
  bytes: Buffer,
  onGap?: (at: number, isEnd: boolean) => void,
): Generator<[type: number, data: Buffer]> {
  for (let start = 0; start < bytes.length; start += BLOCK_BYTES) {
    const block = bytes.subarray(start, start + BLOCK_BYTES);
    for (let at = 0; at + HEADER_BYTES <= block.length; ) {
      const end = at + HEADER_BYTES + block.readUInt16LE(at + 4);
      const type = block.readUInt8(at + 6);
      const isCutShort = end > block.length && block.length < BLOCK_BYTES;
      if (isCutShort || (type === 0 && end === at + HEADER_BYTES)) {
        onGap?.(start + at, isCutShort);
        break;
      }
      if (end > block.length || block.readUInt32LE(at) !== storedChecksum(block.subarray(at + 6, end))) {
        throw new RangeError(`the record at byte ${start + at} fails its checksum`);
      }
      yield [type, block.subarray(at + HEADER_BYTES, end)];
      at = end;
    }
  }
}

function applyChange(files: LiveFiles, change: Cursor): void {
  while (!change.atEnd) {
    const tag = change.varint();
    if (tag === Tag.comparator) {
      change.lengthPrefixed();
      continue;
    }
    // For the tags about tables, this is a level.
    const value = change.varint();
    if (tag === Tag.journal) {
      files.journalNumber = value;
    } else if (tag === Tag.compactionPointer) {
      change.lengthPrefixed();
    } else if (tag === Tag.removedTable) {
      files.tableSizes.delete(change.varint());
    } else if (tag === Tag.addedTable) {
      files.tableSizes.set(change.varint(), change.varint());
      // Its first and last keys.
      change.lengthPrefixed();
      change.lengthPrefixed();
    } else if (tag !== Tag.nextFile && tag !== Tag.lastSequence && tag !== Tag.previousJournal) {
      throw new RangeError(`a record has the unknown tag ${tag}`);
    }
  }
}

/** Throws a RangeError that says what is wrong. */
export function readManifest(bytes: Buffer): LiveFiles {
  const files: LiveFiles = { journalNumber: 0, tableSizes: new Map() };
  let parts: Buffer[] = [];
  for (const [type, data] of fragments(bytes)) {
    if (type === Fragment.whole || type === Fragment.first) parts = [];
    parts.push(data);
    if (type === Fragment.whole || type === Fragment.last) applyChange(files, new Cursor(Buffer.concat(parts)));
  }
  return files;
}

/**
 * A journal has a MANIFEST's framing. One that no crash has interrupted has no gaps, although its end may be cut short
 * unless it `isAtRest`. Throws a RangeError that says what is wrong, and returns its length.
 */
export function checkJournal(bytes: Buffer, isAtRest: boolean): number {
  const onGap = (at: number, isEnd: boolean): void => {
    if (!isEnd || isAtRest) throw new RangeError(`the record at byte ${at} is ${isEnd ? "cut short" : "blank"}`);
  };
  for (const _ of fragments(bytes, onGap));
  return bytes.length;
}

/** Of an empty database whose sequence number is the highest that there can be, 2 ** 56 - 1. */
export function manifestAtLastSequence(): Buffer {
  const highest = [...Buffer.alloc(7, 0xff), 0x7f];
  const change = Buffer.of(Tag.journal, 0, Tag.nextFile, 2, Tag.lastSequence, ...highest);
  const record = Buffer.concat([Buffer.alloc(HEADER_BYTES), change]);
  record.writeUInt16LE(change.length, 4);
  record.writeUInt8(Fragment.whole, 6);
  record.writeUInt32LE(storedChecksum(record.subarray(6)), 0);
  return record;
}
