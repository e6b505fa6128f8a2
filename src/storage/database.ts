import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import path from "node:path";
import { Level } from "level";
import { syncPath } from "../platform/files.js";
import { rootCause } from "./errors.js";

/** On Node, `level` is classic-level, which can compact on request. */
export type Database = Level<Buffer, Buffer> & {
  compactRange(start: Buffer, end: Buffer): Promise<void>;
  approximateSize(start: Buffer, end: Buffer): Promise<number>;
};

/** LevelDB maps open tables into memory, so it gets the fewest that it allows. */
const MAX_OPEN_FILES = 74;
/** Its lock, journal, manifest and text log, and the files that it is making. */
const FILES_BESIDE_TABLES = 10;
/** The most that one database holds. In a 64-bit process, LevelDB closes a table once it has mapped it. */
export const DESCRIPTORS_PER_DATABASE: number = /64|s390x/.test(process.arch) ? FILES_BESIDE_TABLES : MAX_OPEN_FILES;

export async function openDatabase(folder: string, create: boolean, writeBufferSize: number): Promise<Database> {
  const database = new Level<Buffer, Buffer>(folder, {
    keyEncoding: "buffer",
    valueEncoding: "buffer",
    createIfMissing: create,
    compression: false,
    cacheSize: 0,
    maxOpenFiles: MAX_OPEN_FILES,
    writeBufferSize,
  });
  await database.open();
  try {
    // Opening replaces CURRENT and deletes the files that the old one led to, and LevelDB syncs neither change.
    await syncPath(folder);
  } catch (error) {
    await database.close();
    throw error;
  }
  return database as Database;
}

/** Rejects if another process has the database open. These options make LevelDB give up just after it takes the lock. */
export async function requireUnlocked(folder: string): Promise<void> {
  if (!existsSync(path.join(folder, "LOCK"))) return;
  await new Level(folder, { createIfMissing: false, errorIfExists: true }).open().catch((error: unknown) => {
    if (rootCause(error).code === "LEVEL_LOCKED") throw error;
  });
}

/** Keys only ever rise, so LevelDB moves its tables down without rewriting them. */
export function numberKey(number: number): Buffer {
  const key = Buffer.allocUnsafe(6);
  key.writeUIntBE(number, 0, 6);
  return key;
}

export function keyNumber(key: Buffer): number {
  return key.readUIntBE(0, 6);
}
