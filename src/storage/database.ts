import { Level } from "level";

/** On Node, `level` is classic-level, which can compact on request. */
export type Database = Level<Buffer, Buffer> & { compactRange(start: Buffer, end: Buffer): Promise<void> };

/** LevelDB maps open tables into memory, so it gets the fewest that it allows. */
const MAX_OPEN_FILES = 74;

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
  return database as Database;
}

/** Keys only ever rise, so LevelDB moves its tables down without rewriting them. */
export function numberKey(number: number): Buffer {
  const key = Buffer.allocUnsafe(6);
  key.writeUIntBE(number, 0, 6);
  return key;
}
