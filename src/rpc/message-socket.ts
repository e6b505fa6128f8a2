import { Buffer } from "node:buffer";
import type { ByteStream } from "../platform/byte-stream.js";
import type { Clock } from "../platform/clock.js";
import { MAX_PAYLOAD_BYTES } from "../protocol/limits.js";

export const HEADER_BYTES = 16;
const MAGIC = 0xdaf4;
export const FRAME_VERSION = 1;

/** Message ids are eight opaque bytes, carried as two signed halves. Both reserved ids have this high half. */
export const RESERVED_ID_HIGH = -1;
export const PING_ID_LOW = -1;
export const VERSION_PROBE_ID_LOW = -2;

/** The low half of the id of a notice, which is a message that gets no reply. Its high half is 0. */
export const NOTICE_ID = 0;

/** A request's payload begins with a version (1 byte), the service (2), an error version (1) and the opcode (2). */
export const REQUEST_HEADER_BYTES = 6;

export interface MessageListener {
  /** The payload is `bytes` from `start` to `end`, left unsliced to spare an allocation. */
  onMessage(idHigh: number, idLow: number, bytes: Buffer, start: number, end: number): void;
  /** Some bytes arrived, whole frames or not. */
  onReceived(byteCount: number): void;
  onClose(cause: Error | undefined): void;
}

interface OutgoingFrame {
  readonly idHigh: number;
  readonly idLow: number;
  readonly prefix: Uint8Array;
  readonly body: Uint8Array;
}

/**
 * Sends and receives frames on a socket. A frame's header is the magic number (2 bytes), the version (2), the payload's
 * length (4) and a message id (8). Frames that are sent in one turn of the event loop leave in one write.
 */
export class MessageSocket {
  maxPayloadBytes = MAX_PAYLOAD_BYTES;
  readonly socket: ByteStream;
  readonly #clock: Clock;
  readonly #listener: MessageListener;
  #outgoing: OutgoingFrame[] = [];
  #outgoingBytes = 0;
  /** Collects a frame that spans chunks. It is the size of a header until the frame's length is known. */
  #partial: Buffer | undefined;
  #partialBytes = 0;
  #closeCause: Error | undefined;

  constructor(socket: ByteStream, listener: MessageListener, clock: Clock) {
    this.#clock = clock;
    this.socket = socket;
    this.#listener = listener;
    socket.on("data", (chunk: Buffer) => this.#receive(chunk));
    socket.on("error", (error) => {
      this.#closeCause ??= error;
    });
    socket.on("close", () => listener.onClose(this.#closeCause));
  }

  get closed(): boolean {
    return this.socket.destroyed;
  }

  get unsentBytes(): number {
    return this.#outgoingBytes + this.socket.writableLength;
  }

  /** How much has come of a frame that is still arriving. */
  get partialBytes(): number {
    return this.#partialBytes;
  }

  get heldBytes(): number {
    return this.unsentBytes + (this.#partial?.length ?? 0);
  }

  send(idHigh: number, idLow: number, prefix: Uint8Array, body: Uint8Array): void {
    if (this.closed) return;
    if (this.#outgoing.length === 0) this.#clock.next(this.flush);
    this.#outgoing.push({ idHigh, idLow, prefix, body });
    this.#outgoingBytes += HEADER_BYTES + prefix.length + body.length;
  }

  readonly flush = (): void => {
    if (this.#outgoing.length === 0) return;
    // A slice of Node's shared pool would keep the whole pool alive for as long as it waits to be sent.
    const isBackedUp = this.socket.writableLength > 0;
    const bytes = isBackedUp ? Buffer.allocUnsafeSlow(this.#outgoingBytes) : Buffer.allocUnsafe(this.#outgoingBytes);
    let at = 0;
    for (const { idHigh, idLow, prefix, body } of this.#outgoing) {
      bytes.writeUInt16BE(MAGIC, at);
      bytes.writeUInt16BE(FRAME_VERSION, at + 2);
      bytes.writeUInt32BE(prefix.length + body.length, at + 4);
      bytes.writeInt32BE(idHigh, at + 8);
      bytes.writeInt32BE(idLow, at + 12);
      bytes.set(prefix, at + HEADER_BYTES);
      at += HEADER_BYTES + prefix.length;
      bytes.set(body, at);
      at += body.length;
    }
    this.#outgoing = [];
    this.#outgoingBytes = 0;
    if (this.socket.writable) this.socket.write(bytes);
  };

  close(cause?: Error): void {
    this.#closeCause ??= cause;
    this.socket.destroy();
  }

  /** Cuts what the socket has read into frames, and delivers each whole one to the listener. */
  #receive(chunk: Buffer): void {
    let at = this.#continuePartial(chunk);
    while (at < chunk.length && !this.closed) {
      const length = chunk.length - at < HEADER_BYTES ? HEADER_BYTES : this.#frameLength(chunk, at);
      if (length === undefined) return;
      if (at + length > chunk.length) {
        this.#partial = Buffer.allocUnsafe(length);
        this.#partialBytes = chunk.copy(this.#partial, 0, at);
        break;
      }
      this.#deliver(chunk, at, at + length);
      at += length;
    }
    this.#listener.onReceived(chunk.length);
  }

  /** Returns how much of the chunk belonged to a frame begun earlier. */
  #continuePartial(chunk: Buffer): number {
    let at = 0;
    while (this.#partial && at < chunk.length) {
      const partial = this.#partial;
      const copied = chunk.copy(partial, this.#partialBytes, at);
      at += copied;
      this.#partialBytes += copied;
      if (this.#partialBytes < partial.length) break;
      const length = this.#frameLength(partial, 0);
      if (length === undefined) break;
      if (length > partial.length) {
        this.#partial = Buffer.allocUnsafe(length);
        partial.copy(this.#partial);
      } else {
        this.#partial = undefined;
        this.#partialBytes = 0;
        this.#deliver(partial, 0, length);
      }
    }
    return at;
  }

  /** Closes the connection and returns undefined when the header is bad. */
  #frameLength(bytes: Buffer, at: number): number | undefined {
    const payloadBytes = bytes.readUInt32BE(at + 4);
    let problem: string;
    if (bytes.readUInt16BE(at) !== MAGIC) problem = "the other side does not speak the LogCabin protocol";
    else if (bytes.readUInt16BE(at + 2) !== FRAME_VERSION) problem = "the other side sent an unknown frame version";
    else if (payloadBytes > this.maxPayloadBytes) problem = `the other side sent a frame of ${payloadBytes} bytes`;
    else return HEADER_BYTES + payloadBytes;
    this.close(new Error(problem));
    return undefined;
  }

  #deliver(bytes: Buffer, start: number, end: number): void {
    const idHigh = bytes.readInt32BE(start + 8);
    this.#listener.onMessage(idHigh, bytes.readInt32BE(start + 12), bytes, start + HEADER_BYTES, end);
  }
}
