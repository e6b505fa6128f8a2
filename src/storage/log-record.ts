// One LevelDB value of the log: CRC-32, its number, the oldest number still needed, its first index, then the state as
// JSON if that changed, then packed entries. Replaying the records in order rebuilds everything.
import { Buffer } from "node:buffer";
import { crc32 } from "node:zlib";
import type { Entry, Write } from "../raft/types.js";
import { packEntries, unpackEntries } from "./entry-codec.js";
import { Damage } from "./errors.js";

const HEADER_BYTES = 32;

export type LogState = Pick<Write, "hardState" | "base" | "snapshot">;

export interface LogRecord {
  readonly number: number;
  readonly oldestNumber: number;
  /** Entries of earlier records, from this index on, are replaced. */
  readonly firstIndex: number;
  readonly state: LogState | undefined;
  readonly entries: readonly Entry[];
}

export function encodeRecord({ number, oldestNumber, firstIndex, state, entries }: LogRecord): Buffer {
  const json = state ? JSON.stringify(state) : "";
  const jsonBytes = Buffer.byteLength(json);
  const bytes = packEntries(entries, HEADER_BYTES + jsonBytes);
  bytes.writeDoubleBE(number, 4);
  bytes.writeDoubleBE(oldestNumber, 12);
  bytes.writeDoubleBE(firstIndex, 20);
  bytes.writeUInt32BE(jsonBytes, 28);
  if (json) bytes.write(json, HEADER_BYTES);
  bytes.writeUInt32BE(crc32(bytes.subarray(4)), 0);
  return bytes;
}

function nameOf(number: number | undefined): string {
  return number === undefined ? "the newest log record" : `log record ${number}`;
}

export function checkRecord(bytes: Buffer | undefined, expectedNumber?: number): asserts bytes is Buffer {
  const name = nameOf(expectedNumber);
  if (!bytes) throw new Damage(`${name} is missing`);
  if (bytes.length < HEADER_BYTES || bytes.readUInt32BE(0) !== crc32(bytes.subarray(4))) {
    throw new Damage(`${name} fails its checksum`);
  }
  const number = bytes.readDoubleBE(4);
  if (number !== (expectedNumber ?? number)) throw new Damage(`${name} is missing`);
}

/** `expectedNumber` is left out when looking for the newest record. */
export function decodeRecord(bytes: Buffer | undefined, expectedNumber?: number): LogRecord {
  checkRecord(bytes, expectedNumber);
  const number = bytes.readDoubleBE(4);
  const firstIndex = bytes.readDoubleBE(20);
  const jsonEnd = HEADER_BYTES + bytes.readUInt32BE(28);
  const json = bytes.toString("utf8", HEADER_BYTES, jsonEnd);
  try {
    if (jsonEnd > bytes.length) throw new RangeError("its state is cut short");
    return {
      number,
      oldestNumber: bytes.readDoubleBE(12),
      firstIndex,
      state: json ? (JSON.parse(json) as LogState) : undefined,
      entries: unpackEntries(bytes.subarray(jsonEnd), firstIndex),
    };
  } catch (error) {
    throw new Damage(`${nameOf(expectedNumber)} is malformed (${(error as Error).message})`);
  }
}
