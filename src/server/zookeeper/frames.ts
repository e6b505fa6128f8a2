import { Buffer } from "node:buffer";
import type { ByteStream } from "../../platform/byte-stream.js";
import type { Clock } from "../../platform/clock.js";
import { JuteWriter, MalformedError } from "../../protocol/zookeeper/jute.js";
import { MAX_FRAME_BYTES } from "../../protocol/zookeeper/limits.js";

const LENGTH_BYTES = 4;
/** How long a connection's last bytes may take to be read. */
const LINGER_MS = 5000;

export interface ClosableStream extends ByteStream {
  end(): unknown;
}

export interface FrameListener {
  /** The frame is `bytes` from `start` to `end`. This may throw a `MalformedError`. */
  onFrame(bytes: Buffer, start: number, end: number): void;
  /** After each run of frames. */
  onReceived(): void;
  /** In place of its first frame, the connection began with these four letters. */
  onWord(word: string): void;
  onMalformed(problem: string): void;
  /** While false, nothing is sent. Call `flush` once it may be true. */
  maySpeak(): boolean;
  onSent(): void;
  onClose(): void;
}

/** Cuts a socket's bytes into ZooKeeper's frames. What is written in one turn of the event loop leaves in one write. */
export class Frames {
  readonly #socket: ClosableStream;
  readonly #clock: Clock;
  readonly #listener: FrameListener;
  readonly #out = new JuteWriter();
  #isFlushDue = false;
  #isEnding = false;
  #isFirst = true;
  /** Collects a frame that spans chunks. It is the size of a length until that is known. */
  #partial: Buffer | undefined;
  #partialBytes = 0;

  constructor(socket: ClosableStream, clock: Clock, listener: FrameListener) {
    this.#socket = socket;
    this.#clock = clock;
    this.#listener = listener;
    socket.on("data", (chunk) => this.reading(() => this.#cut(chunk)));
    socket.on("drain", () => listener.onSent());
    socket.on("error", () => {});
    socket.on("close", () => listener.onClose());
  }

  get isOpen(): boolean {
    return !this.#isEnding && !this.#socket.destroyed;
  }

  get unsentBytes(): number {
    return this.#out.length + this.#socket.writableLength;
  }

  get heldBytes(): number {
    return this.unsentBytes + (this.#partial?.length ?? 0);
  }

  /** Write to it at once. */
  get out(): JuteWriter {
    if (!this.#isFlushDue) this.#clock.next(this.flush);
    this.#isFlushDue = true;
    return this.#out;
  }

  readonly flush = (): void => {
    this.#isFlushDue = false;
    if (this.#out.length === 0 || !this.isOpen || !this.#listener.maySpeak()) return;
    const bytes = this.#out.take();
    // A slice of Node's shared pool would keep the whole pool alive for as long as it waits to be sent.
    this.#socket.write(this.#socket.writableLength > 0 ? Buffer.copyBytesFrom(bytes) : bytes);
    this.#listener.onSent();
  };

  /** Sends what is left, and closes. */
  end(): void {
    if (!this.isOpen) return;
    this.#isEnding = true;
    if (this.#out.length > 0) this.#socket.write(this.#out.take());
    this.#socket.resume();
    this.#socket.end();
    this.#socket.on(
      "close",
      this.#clock.inBackground(LINGER_MS, () => this.#socket.destroy()),
    );
  }

  /** Runs work that hands frames to the listener. */
  reading(work: () => void): void {
    try {
      work();
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      this.#listener.onMalformed(error.message);
    }
    if (this.isOpen) this.#listener.onReceived();
  }

  #cut(chunk: Buffer): void {
    let at = this.#continuePartial(chunk);
    while (at < chunk.length && this.isOpen) {
      const length = chunk.length - at < LENGTH_BYTES ? LENGTH_BYTES : this.#frameLength(chunk, at);
      if (at + length > chunk.length) {
        this.#partial = Buffer.allocUnsafe(length);
        this.#partialBytes = chunk.copy(this.#partial, 0, at);
        break;
      }
      if (this.isOpen) this.#listener.onFrame(chunk, at + LENGTH_BYTES, at + length);
      at += length;
    }
  }

  /** Returns how much of the chunk belonged to a frame begun earlier. */
  #continuePartial(chunk: Buffer): number {
    let at = 0;
    for (let partial = this.#partial; partial && at < chunk.length && this.isOpen; partial = this.#partial) {
      const copied = chunk.copy(partial, this.#partialBytes, at);
      at += copied;
      this.#partialBytes += copied;
      if (this.#partialBytes < partial.length) break;
      const length = this.#frameLength(partial, 0);
      this.#partial = length > partial.length ? Buffer.allocUnsafe(length) : undefined;
      if (this.#partial) partial.copy(this.#partial);
      else if (this.isOpen) this.#listener.onFrame(partial, LENGTH_BYTES, length);
    }
    return at;
  }

  /** With the length's own bytes. */
  #frameLength(bytes: Buffer, at: number): number {
    const length = bytes.readUInt32BE(at);
    const word = this.#isFirst ? bytes.toString("latin1", at, at + LENGTH_BYTES) : "";
    this.#isFirst = false;
    if (length <= MAX_FRAME_BYTES) return LENGTH_BYTES + length;
    if (!/^[a-z]{4}$/.test(word))
      throw new MalformedError(`a frame claims ${length} bytes, and the limit is ${MAX_FRAME_BYTES}`);
    this.#listener.onWord(word);
    return LENGTH_BYTES;
  }
}
