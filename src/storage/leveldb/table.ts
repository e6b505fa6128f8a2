// Checks a table file: blocks of data, a filter, an index of each, and a footer that points to the two indexes.
import { storedChecksum } from "./crc32c.js";
import { Cursor } from "./cursor.js";

const FOOTER_BYTES = 48;
const MAGIC = Buffer.from("57fb808b247547db", "hex");

/** The block that `pointer` names next. A byte for its compression and a checksum follow each block. */
function checkedBlock(table: Buffer, pointer: Cursor): Buffer {
  const start = pointer.varint();
  const end = start + pointer.varint();
  if (end + 5 > table.length || table.readUInt32LE(end + 1) !== storedChecksum(table.subarray(start, end + 1))) {
    throw new RangeError(`the block at byte ${start} fails its checksum`);
  }
  return table.subarray(start, end);
}

function checkIndexedBlocks(table: Buffer, index: Buffer): void {
  const restartCount = index.readUInt32LE(index.length - 4);
  const entries = new Cursor(index.subarray(0, index.length - 4 * (restartCount + 1)));
  while (!entries.atEnd) {
    const [, keyBytes, valueBytes] = [entries.varint(), entries.varint(), entries.varint()];
    entries.take(keyBytes);
    checkedBlock(table, new Cursor(entries.take(valueBytes)));
  }
}

/** Throws a RangeError that says what is wrong. */
export function checkTable(table: Buffer, expectedBytes: number): void {
  if (table.length !== expectedBytes) throw new RangeError(`it has ${table.length} bytes, not ${expectedBytes}`);
  if (!table.subarray(-MAGIC.length).equals(MAGIC)) throw new RangeError("it does not end as a table does");
  const footer = new Cursor(table.subarray(-FOOTER_BYTES));
  checkIndexedBlocks(table, checkedBlock(table, footer));
  checkIndexedBlocks(table, checkedBlock(table, footer));
}
