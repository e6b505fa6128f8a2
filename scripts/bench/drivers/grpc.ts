// Unary gRPC calls over bare HTTP/2 frames. Node's http2 costs so much per call that it would be what is measured.
import type { Socket } from "node:net";
import { FrameSocket, type Framing, type Pending } from "./sockets.js";

const PREFACE = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
const FRAME_HEADER_BYTES = 9;
const MESSAGE_HEADER_BYTES = 5;
const FRAMING: Framing = { headerBytes: FRAME_HEADER_BYTES, bodyBytes: (bytes, at) => bytes.readUIntBE(at, 3) };
const Type = { data: 0, headers: 1, reset: 3, settings: 4, ping: 6, windowUpdate: 8 } as const;
const [END_STREAM, ACK, END_HEADERS] = [1, 1, 4];
const FIRST_WINDOW_BYTES = 65_535;
const CREDIT_BYTES = 2 ** 29;

const Hpack = { indexed: 0x80, remembered: 0x40, post: 3, http: 6, firstDynamic: 62 } as const;
const HpackName = { authority: 1, path: 4, contentType: 31 } as const;

interface Stream extends Pending<Buffer> {
  reply: Buffer | undefined;
}

/** `gap` zero bytes come before the payload. */
function buildFrame(type: number, flags: number, streamId: number, payload: Uint8Array, gap = 0): Buffer {
  const frame = Buffer.allocUnsafe(FRAME_HEADER_BYTES + gap + payload.length);
  frame.writeUInt32BE((gap + payload.length) * 256 + type, 0);
  frame.writeUInt8(flags, 4);
  frame.writeUInt32BE(streamId, 5);
  if (gap > 0) frame.fill(0, FRAME_HEADER_BYTES, FRAME_HEADER_BYTES + gap);
  frame.set(payload, FRAME_HEADER_BYTES + gap);
  return frame;
}

export class GrpcConnection {
  readonly #frames: FrameSocket;
  readonly #streams = new Map<number, Stream>();
  /** The values in the server's table of headers, newest first. */
  readonly #remembered: string[] = [];
  readonly #awaitingWindow: Buffer[] = [];
  #windowBytes = FIRST_WINDOW_BYTES;
  #uncreditedBytes = 0;
  #nextStreamId = 1;

  constructor(socket: Socket) {
    this.#frames = new FrameSocket(socket, FRAMING, (frame) => this.#receive(frame));
    socket.on("close", () => {
      for (const stream of this.#streams.values()) stream.reject(new Error("the connection closed"));
    });
    this.#frames.send(Buffer.from(PREFACE));
    this.#frames.send(buildFrame(Type.settings, 0, 0, Buffer.alloc(0)));
    this.#grant(2 * CREDIT_BYTES);
  }

  /** The message must fit in one frame of 16 KiB. */
  call(path: string, message: Uint8Array): Promise<Buffer> {
    if (this.#frames.closed) return Promise.reject(new Error("the connection closed"));
    const id = this.#nextStreamId;
    this.#nextStreamId += 2;
    const headers = [Hpack.indexed | Hpack.post, Hpack.indexed | Hpack.http];
    this.#addHeader(headers, HpackName.path, path);
    this.#addHeader(headers, HpackName.authority, "localhost");
    this.#addHeader(headers, HpackName.contentType, "application/grpc");
    this.#frames.send(buildFrame(Type.headers, END_HEADERS, id, Buffer.from(headers)));
    const data = buildFrame(Type.data, END_STREAM, id, message, MESSAGE_HEADER_BYTES);
    data.writeUInt32BE(message.length, FRAME_HEADER_BYTES + 1);
    this.#awaitingWindow.push(data);
    this.#sendData();
    return new Promise((resolve, reject) => this.#streams.set(id, { resolve, reject, reply: undefined }));
  }

  close(): void {
    this.#frames.close();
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
    for (let data = this.#awaitingWindow[0]; data; data = this.#awaitingWindow[0]) {
      const cost = data.length - FRAME_HEADER_BYTES;
      if (cost > this.#windowBytes) return;
      this.#windowBytes -= cost;
      this.#frames.send(data);
      this.#awaitingWindow.shift();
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
    } else if (type === Type.windowUpdate && id === 0) {
      this.#windowBytes += frame.readUInt32BE(FRAME_HEADER_BYTES);
      this.#sendData();
    } else if ((type === Type.ping || type === Type.settings) && !(flags & ACK)) {
      const echo = frame.subarray(type === Type.ping ? FRAME_HEADER_BYTES : frame.length);
      this.#frames.send(buildFrame(type, ACK, 0, echo));
    }
  }

  #receiveData(id: number, data: Buffer): void {
    const stream = this.#streams.get(id);
    if (stream) stream.reply = stream.reply ? Buffer.concat([stream.reply, data]) : data;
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
