import { crc32 } from "node:zlib";
import { makeFolder, removeFolder, syncPath } from "../platform/files.js";
import { MIB } from "../protocol/limits.js";
import { type Database, numberKey, openDatabase } from "./database.js";
import { Damage } from "./errors.js";
import { checkDatabaseFiles } from "./leveldb/check-files.js";
import { type ReadPoint, readingAt } from "./read-point.js";

const WRITE_BUFFER_BYTES = MIB;
/** An open database keeps the tables that were read mapped into memory. */
const CLOSE_WHEN_IDLE_MS = 2000;

/**
 * One snapshot's checksummed chunks, in a LevelDB of its own: writing it never stalls the log's database, and deleting
 * it takes no compaction. Operations run in the order of their calls.
 */
export class StoredSnapshot {
  /** The last log index that it covers; undefined until it is finished. */
  index: number | undefined;
  readonly folder: string;
  readonly #id: number;
  readonly #readPoint: ReadPoint | undefined;
  #database: Database | undefined;
  #latest: Promise<unknown> = Promise.resolve();
  #idleTimer: NodeJS.Timeout | undefined;
  #chunksWritten = 0;

  constructor(folder: string, id: number, readPoint: ReadPoint | undefined, index?: number) {
    this.folder = folder;
    this.#id = id;
    this.#readPoint = readPoint;
    this.index = index;
  }

  /** Syncs each time, as LevelDB's sync does not cover earlier journal files, and one large flush would stall the log. */
  append(chunks: readonly Buffer[]): Promise<void> {
    const isFirst = this.#chunksWritten === 0;
    const puts = chunks.map((chunk) => {
      const number = this.#chunksWritten++;
      const checksum = Buffer.allocUnsafe(4);
      checksum.writeUInt32BE(this.#checksum(number, chunk));
      return { type: "put" as const, key: numberKey(number), value: Buffer.concat([checksum, chunk]) };
    });
    return this.#run(async () => {
      if (isFirst) {
        // Storage opened for inspection keeps its leftovers, and one may have this id.
        await removeFolder(this.folder);
        await makeFolder(this.folder);
      }
      await (await this.#open(isFirst)).batch(puts, { sync: true });
    });
  }

  async finish(index: number): Promise<void> {
    await this.close();
    await this.#run(() => syncPath(this.folder));
    this.index = index;
  }

  /** Call before any other use. */
  async verify(chunkCount: number): Promise<void> {
    await checkDatabaseFiles(this.folder);
    for (let number = 0; number < chunkCount; number++) await this.read(number);
  }

  read(number: number): Promise<Buffer> {
    return this.#run(async () => {
      const database = await this.#open(false);
      const value = await database.get(numberKey(number), readingAt(this.#readPoint));
      clearTimeout(this.#idleTimer);
      // A failure to close shows again at the next use.
      this.#idleTimer = setTimeout(() => this.close().catch(() => {}), CLOSE_WHEN_IDLE_MS).unref();
      const name = `chunk ${number} of the snapshot in ${this.folder}`;
      if (!value) throw new Damage(`${name} is missing`);
      const chunk = value.subarray(4);
      if (value.length < 4 || value.readUInt32BE(0) !== this.#checksum(number, chunk)) {
        throw new Damage(`${name} fails its checksum`);
      }
      return chunk;
    });
  }

  close(): Promise<void> {
    return this.#run(async () => {
      clearTimeout(this.#idleTimer);
      await this.#database?.close();
      this.#database = undefined;
    });
  }

  async remove(): Promise<void> {
    await this.close();
    await this.#run(() => removeFolder(this.folder));
  }

  /** Covers where the chunk belongs too. */
  #checksum(number: number, chunk: Buffer): number {
    return crc32(chunk, crc32(`${this.#id}/${number}`));
  }

  async #open(create: boolean): Promise<Database> {
    this.#database ??= await openDatabase(this.folder, create, WRITE_BUFFER_BYTES);
    return this.#database;
  }

  #run<Result>(operation: () => Promise<Result>): Promise<Result> {
    const result = this.#latest.then(operation);
    this.#latest = result.catch(() => {});
    return result;
  }
}
