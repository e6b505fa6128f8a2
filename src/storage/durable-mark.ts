import { Buffer } from "node:buffer";
import fs, { type FileHandle } from "node:fs/promises";
import { crc32 } from "node:zlib";
import { readIfPresent } from "../platform/files.js";
import { Damage } from "./errors.js";

const MARK_BYTES = 12;

export function encodeMark(number: number): Buffer {
  const bytes = Buffer.allocUnsafe(MARK_BYTES);
  bytes.writeDoubleBE(number, 0);
  bytes.writeUInt32BE(crc32(bytes.subarray(0, 8)), 8);
  return bytes;
}

/** Undefined when there is no such file. */
export async function readMark(file: string): Promise<number | undefined> {
  const bytes = await readIfPresent(file);
  if (!bytes) return undefined;
  if (bytes.length !== MARK_BYTES || !bytes.equals(encodeMark(bytes.readDoubleBE(0)))) {
    throw new Damage(`${file} fails its checksum`);
  }
  return bytes.readDoubleBE(0);
}

/**
 * The number of the latest synced log record, kept outside LevelDB, which drops a damaged journal's tail without a word.
 * It is not synced: an older number raises no false alarm.
 */
export class DurableMark {
  readonly #file: FileHandle;

  static async open(file: string): Promise<DurableMark> {
    return new DurableMark(await fs.open(file, "r+"));
  }

  private constructor(file: FileHandle) {
    this.#file = file;
  }

  /** One at a time. */
  async set(number: number): Promise<void> {
    await this.#file.write(encodeMark(number), 0, MARK_BYTES, 0);
  }

  close(): Promise<void> {
    return this.#file.datasync().finally(() => this.#file.close());
  }
}
