// gRPC calls over bare HTTP/2 frames. Node's http2 costs so much per call that it would be what is measured.
import type { Socket } from "node:net";
import { FrameSocket, type Framing, type Pending } from "./sockets.js";

const PREFACE = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
const FRAME_HEADER_BYTES = 9;
const MESSAGE_HEADER_BYTES = 5;
const FRAMING: Framing = { headerBytes: FRAME_HEADER_BYTES, bodyBytes: (bytes, at) => bytes.readUIntBE(at, 3) };
const Type = { data: 0, headers: 1, reset: 3, settings: 4, ping: 6, windowUpdate: 8 } as const;
const [END_STREAM, ACK, END_HEADERS] = [1, 1, 4];
const FIRST_WINDOW_BYTES = 65_535;
const MAX_FRAME_BYTES = 16_384;
const INITIAL_WINDOW_SETTING = 4;
const CREDIT_BYTES = 2 ** 29;

const Hpack = { indexed: 0x80, remembered: 0x40, post: 3, http: 6, firstDynamic: 62 } as const;
const HpackName = { authority: 1, path: 4, contentType: 31 } as const;

interface Stream extends Pending<Buffer> {
  /** Set if it stays open in both directions. */
  readonly onMessage?: (message: Buffer) => void;
  readonly id: number;
  reply: Buffer | undefined;
  /** What is left to send of the message and its header. */
  unsent: Buffer;
  /** What the server has granted this stream beyond its first window, less what has been sent. */
  credit: number;
}

function buildFrame(type: number, flags: number, streamId: number, payload: Uint8Array): Buffer {
  const frame = Buffer.allocUnsafe(FRAME_HEADER_BYTES + payload.length);
  frame.writeUInt32BE(payload.length * 256 + type, 0);
  frame.writeUInt8(flags, 4);
  frame.writeUInt32BE(streamId, 5);
  frame.set(payload, FRAME_HEADER_BYTES);
  return frame;
}

function withHeader(message: Uint8Array): Buffer {
  const bytes = Buffer.allocUnsafe(MESSAGE_HEADER_BYTES + message.length);
  bytes.writeUIntBE(message.length, 0, MESSAGE_HEADER_BYTES);
  bytes.set(message, MESSAGE_HEADER_BYTES);
  return bytes;
}

export class GrpcConnection {
  readonly #frames: FrameSocket;
  readonly #streams = new Map<number, Stream>();
  /** The values in the server's table of headers, newest first. */
  readonly #remembered: string[] = [];
  readonly #awaitingWindow = new Set<Stream>();
  #streamWindowBytes = FIRST_WINDOW_BYTES;
  #windowBytes = FIRST_WINDOW_BYTES;
  #uncreditedBytes = 0;
  #nextStreamId = 1;

  constructor(socket: Socket) {
    this.#frames = new FrameSocket(socket, FRAMING, (frame) => this.#receive(frame));
    socket.on("close", () => {
      for (const stream of this.#streams.values()) stream.reject(new Error("the connection closed"));
    });
    this.#frames.send(Buffer.from(PREFACE));
    const settings = Buffer.alloc(6);
    settings.writeUInt16BE(INITIAL_WINDOW_SETTING);
    settings.writeUInt32BE(CREDIT_BYTES, 2);
    this.#frames.send(buildFrame(Type.settings, 0, 0, settings));
    this.#grant(2 * CREDIT_BYTES);
  }

  call(path: string, message: Uint8Array): Promise<Buffer> {
    if (this.#frames.closed) return Promise.reject(new Error("the connection closed"));
    const [id, unsent] = [this.#begin(path), withHeader(message)];
    return new Promise((resolve, reject) => {
      const stream = { id, resolve, reject, reply: undefined, unsent, credit: 0 };
      this.#streams.set(id, stream);
      this.#awaitingWindow.add(stream);
      this.#sendData();
    });
  }

  /** A stream that must stay open. Returns the function that sends on it. */
  open(path: string, onMessage: (message: Buffer) => void): (message: Uint8Array) => void {
    const fail = (cause: unknown): never => {
      throw new Error(`${path} ended`, { cause });
    };
    const id = this.#begin(path);
    const stream: Stream = {
      id,
      onMessage,
      resolve: fail,
      reject: fail,
      reply: undefined,
      unsent: Buffer.of(),
      credit: 0,
    };
    this.#streams.set(id, stream);
    return (message) => {
      stream.unsent = Buffer.concat([stream.unsent, withHeader(message)]);
      this.#awaitingWindow.add(stream);
      this.#sendData();
    };
  }

  close(): void {
    this.#frames.close();
  }

  #begin(path: string): number {
    const id = this.#nextStreamId;
    this.#nextStreamId += 2;
    const headers = [Hpack.indexed | Hpack.post, Hpack.indexed | Hpack.http];
    this.#addHeader(headers, HpackName.path, path);
    this.#addHeader(headers, HpackName.authority, "localhost");
    this.#addHeader(headers, HpackName.contentType, "application/grpc");
    this.#frames.send(buildFrame(Type.headers, END_HEADERS, id, Buffer.from(headers)));
    return id;
  }

  #addHeader(block: number[], name: number, value: string): void {
    const age = this.#remembered.indexOf(value);
    if (age >= 0) {
      block.push(Hpack.indexed | (Hpack.firstDynamic + age));
    } else {
      block.push(Hpack.remembered | name, value.length, ...Buffer.from(value));
      this.#remembered.unshift(value);
    }
  }

  #sendData(): void {
    for (const stream of this.#awaitingWindow) {
      if (this.#windowBytes === 0) return;
      for (;;) {
        const { id, unsent, credit } = stream;
        const length = Math.min(unsent.length, MAX_FRAME_BYTES, this.#windowBytes, this.#streamWindowBytes + credit);
        if (length <= 0) break;
        const flags = length === unsent.length && !stream.onMessage ? END_STREAM : 0;
        this.#frames.send(buildFrame(Type.data, flags, id, unsent.subarray(0, length)));
        this.#windowBytes -= length;
        stream.credit -= length;
        stream.unsent = unsent.subarray(length);
      }
      if (stream.unsent.length === 0) this.#awaitingWindow.delete(stream);
    }
  }

  #grant(byteCount: number): void {
    const increment = Buffer.alloc(4);
    increment.writeUInt32BE(byteCount);
    this.#frames.send(buildFrame(Type.windowUpdate, 0, 0, increment));
  }

  #receive(frame: Buffer): void {
    const type = frame.readUInt8(3);
    const flags = frame.readUInt8(4);
    const id = frame.readUInt32BE(5);
    if (type === Type.data) {
      this.#receiveData(id, frame.subarray(FRAME_HEADER_BYTES));
    } else if (type === Type.reset || (type === Type.headers && flags & END_STREAM)) {
      this.#finish(id);
    } else if (type === Type.windowUpdate) {
      const [stream, increment] = [this.#streams.get(id), frame.readUInt32BE(FRAME_HEADER_BYTES)];
      if (id === 0) this.#windowBytes += increment;
      else if (stream) stream.credit += increment;
      this.#sendData();
    } else if ((type === Type.ping || type === Type.settings) && !(flags & ACK)) {
      const echo = frame.subarray(type === Type.ping ? FRAME_HEADER_BYTES : frame.length);
      this.#frames.send(buildFrame(type, ACK, 0, echo));
      if (type === Type.settings) this.#receiveSettings(frame);
    }
  }

  #receiveSettings(frame: Buffer): void {
    for (let at = FRAME_HEADER_BYTES; at < frame.length; at += 6) {
      if (frame.readUInt16BE(at) === INITIAL_WINDOW_SETTING) this.#streamWindowBytes = frame.readUInt32BE(at + 2);
    }
    this.#sendData();
  }

  #receiveData(id: number, data: Buffer): void {
    const stream = this.#streams.get(id);
    if (stream) stream.reply = stream.reply ? Buffer.concat([stream.reply, data]) : data;
    while (stream?.onMessage && stream.reply && stream.reply.length >= MESSAGE_HEADER_BYTES) {
      const end = MESSAGE_HEADER_BYTES + stream.reply.readUInt32BE(1);
      if (end > stream.reply.length) break;
      stream.onMessage(stream.reply.subarray(MESSAGE_HEADER_BYTES, end));
      stream.reply = stream.reply.subarray(end);
    }
    this.#uncreditedBytes += data.length;
    if (this.#uncreditedBytes < CREDIT_BYTES) return;
    this.#grant(this.#uncreditedBytes);
    this.#uncreditedBytes = 0;
  }

  /** A call that failed has no message, so the status in the trailers need not be decoded. */
  #finish(id: number): void {
    const stream = this.#streams.get(id);
    this.#streams.delete(id);
    if (stream?.reply) stream.resolve(stream.reply.subarray(MESSAGE_HEADER_BYTES));
    else stream?.reject(new Error("the server refused the call"));
  }
}
