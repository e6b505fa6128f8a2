// ZooKeeper's encoding: big-endian numbers, and texts that follow their lengths. A text has one character per byte.
import { Buffer } from "node:buffer";

const NULL_LENGTH = -1;
const WORD = 2 ** 32;
const LEAST_BUFFER_BYTES = 256;
/** A connection's next batch of replies is usually as large as its last. */
const MAX_GUESSED_BYTES = 16 * 1024;

export class MalformedError extends Error {}

export class JuteReader {
  constructor(
    private readonly bytes: Buffer,
    private at = 0,
    private readonly end: number = bytes.length,
  ) {}

  get left(): number {
    return this.end - this.at;
  }

  boolean(): boolean {
    return this.bytes[this.#pass(1)] !== 0;
  }

  int(): number {
    return this.bytes.readInt32BE(this.#pass(4));
  }

  /** Rounded beyond 53 bits, where no revision or session of ours is. */
  long(): number {
    return this.int() * WORD + (this.int() >>> 0);
  }

  data(): string | null {
    const length = this.int();
    if (length === NULL_LENGTH) return null;
    const start = this.#pass(length);
    return this.bytes.toString("latin1", start, start + length);
  }

  /** Some clients send an empty text as null. */
  text(): string {
    return this.data() ?? "";
  }

  list<Item>(readItem: (reader: JuteReader) => Item): Item[] {
    const count = this.int();
    if (count < NULL_LENGTH || count > this.left) throw new MalformedError(`a list claims ${count} items`);
    const items: Item[] = [];
    while (items.length < count) items.push(readItem(this));
    return items;
  }

  #pass(length: number): number {
    if (length < 0 || length > this.left) throw new MalformedError("a field runs past the end of its frame");
    this.at += length;
    return this.at - length;
  }
}

export class JuteWriter {
  length = 0;
  #bytes: Buffer | undefined;
  #guess = LEAST_BUFFER_BYTES;

  boolean(value: boolean): this {
    this.#room(1)[this.length++] = Number(value);
    return this;
  }

  int(value: number): this {
    this.length = this.#room(4).writeInt32BE(value | 0, this.length);
    return this;
  }

  long(value: number): this {
    return this.int(Math.floor(value / WORD)).int(value);
  }

  data(text: string | null): this {
    return text === null ? this.int(NULL_LENGTH) : this.int(text.length).raw(text);
  }

  /** With no length before it. */
  raw(text: string): this {
    if (text !== "") this.length += this.#room(text.length).write(text, this.length, text.length, "latin1");
    return this;
  }

  list<Item>(items: Iterable<Item>, writeItem: (writer: JuteWriter, item: Item) => unknown): this {
    const start = this.length;
    this.int(0);
    let count = 0;
    for (const item of items) {
      writeItem(this, item);
      count++;
    }
    this.#room(0).writeInt32BE(count, start);
    return this;
  }

  /** Returns what `endFrame` needs. */
  beginFrame(): number {
    return this.int(0).length;
  }

  endFrame(start: number): void {
    this.#room(0).writeInt32BE(this.length - start, start - 4);
  }

  /** All that was written since the last call. */
  take(): Buffer {
    const taken = this.#room(0).subarray(0, this.length);
    this.#guess = Math.min(Math.max(LEAST_BUFFER_BYTES, this.length), MAX_GUESSED_BYTES);
    this.#bytes = undefined;
    this.length = 0;
    return taken;
  }

  #room(wanted: number): Buffer {
    const [old, needed] = [this.#bytes, this.length + wanted];
    if (old && needed <= old.length) return old;
    this.#bytes = Buffer.allocUnsafe(Math.max(this.#guess, needed + Math.max(this.length, LEAST_BUFFER_BYTES / 2)));
    old?.copy(this.#bytes, 0, 0, this.length);
    return this.#bytes;
  }
}

export function readText(reader: JuteReader): string {
  return reader.text();
}

export function writeText(writer: JuteWriter, text: string): void {
  writer.data(text);
}
