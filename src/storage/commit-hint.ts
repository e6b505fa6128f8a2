import { Buffer } from "node:buffer";
import fs from "node:fs/promises";
import { crc32 } from "node:zlib";
import type { Position } from "../raft/types.js";

const HINT_BYTES = 20;
const WRITE_PERIOD_MS = 100;

function encodeHint({ index, term }: Position): Buffer {
  const bytes = Buffer.alloc(HINT_BYTES);
  bytes.writeDoubleBE(index, 0);
  bytes.writeDoubleBE(term, 8);
  bytes.writeUInt32BE(crc32(bytes.subarray(0, 16)), 16);
  return bytes;
}

/**
 * An entry that this server knew to be committed, so that it can serve stale reads after a restart with no leader. It is
 * not synced, and nothing depends on it: a file that is old, damaged or missing only makes those reads staler.
 */
export class CommitHint {
  readonly #file: string;
  #unwritten: Position | undefined;
  #timer: NodeJS.Timeout | undefined;
  #writing: Promise<void> = Promise.resolve();

  constructor(file: string) {
    this.#file = file;
  }

  async read(): Promise<Position | undefined> {
    const bytes = await fs.readFile(this.#file).catch(() => undefined);
    if (bytes?.length !== HINT_BYTES) return undefined;
    const position = { index: bytes.readDoubleBE(0), term: bytes.readDoubleBE(8) };
    return bytes.equals(encodeHint(position)) ? position : undefined;
  }

  set(position: Position): void {
    this.#unwritten = position;
    this.#timer ??= setTimeout(() => void this.#write(), 0).unref();
  }

  async close(): Promise<void> {
    await this.#writing;
    await this.#write();
    clearTimeout(this.#timer);
  }

  /** The timer stays set until a period after the write, so one write is under way at most. */
  #write(): Promise<void> {
    const position = this.#unwritten;
    this.#unwritten = undefined;
    clearTimeout(this.#timer);
    if (!position) {
      this.#timer = undefined;
      return this.#writing;
    }
    // In place, because a crash just after truncating would leave nothing.
    const flag = fs.constants.O_WRONLY | fs.constants.O_CREAT;
    const pause = (): void => {
      this.#timer = setTimeout(() => void this.#write(), WRITE_PERIOD_MS).unref();
    };
    this.#writing = fs.writeFile(this.#file, encodeHint(position), { flag, mode: 0o600 }).then(pause, pause);
    return this.#writing;
  }
}
