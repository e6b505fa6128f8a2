// Entries packed back to back, the same on disk and between servers: length, type, term, time, data.
import { Buffer } from "node:buffer";
import { ENTRY_HEADER_BYTES, type Entry, entryBytes } from "../raft/types.js";

/** Leaves `headroom` bytes in front for the caller to fill. */
export function packEntries(entries: readonly Entry[], headroom = 0): Buffer {
  let length = headroom;
  for (const entry of entries) length += entryBytes(entry);
  const bytes = Buffer.allocUnsafe(length);
  const view = new DataView(bytes.buffer, bytes.byteOffset, length);
  let at = headroom;
  for (const { type, term, time, data } of entries) {
    view.setUint32(at, data.length);
    view.setUint8(at + 4, type);
    view.setFloat64(at + 5, term);
    view.setFloat64(at + 13, time);
    bytes.set(data, at + ENTRY_HEADER_BYTES);
    at += ENTRY_HEADER_BYTES + data.length;
  }
  return bytes;
}

/** The entries share `bytes`. Throws a RangeError when they do not fill it exactly. */
export function unpackEntries(bytes: Buffer, firstIndex: number): Entry[] {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const entries: Entry[] = [];
  for (let at = 0; at < bytes.length; ) {
    const end = at + ENTRY_HEADER_BYTES + view.getUint32(at);
    if (end > bytes.length) throw new RangeError("an entry is cut short");
    entries.push({
      index: firstIndex + entries.length,
      term: view.getFloat64(at + 5),
      time: view.getFloat64(at + 13),
      type: view.getUint8(at + 4),
      data: bytes.subarray(at + ENTRY_HEADER_BYTES, end),
    });
    at = end;
  }
  return entries;
}
