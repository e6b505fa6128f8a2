import type { ByteStream } from "../platform/byte-stream.js";
import { type Cancel, type Clock, SYSTEM_CLOCK } from "../platform/clock.js";
import { EMPTY } from "../protocol/values.js";
import { describeNetworkError } from "./dial.js";
import { type MessageListener, MessageSocket, NOTICE_ID, PING_ID_LOW, RESERVED_ID_HIGH } from "./message-socket.js";

interface Reply {
  readonly status: number;
  readonly body: Buffer;
}

export interface ReplyListener {
  onReply(status: number, body: Buffer): void;
  /** The connection ended first; the server may or may not have acted. */
  onLost(reason: string): void;
}

const MAX_CALL_ID = 2 ** 30;
const requestHeaders = new Map<number, Buffer>();

function requestHeader(service: number, opcode: number): Buffer {
  const key = service * 0x10000 + opcode;
  let header = requestHeaders.get(key);
  if (!header) {
    header = Buffer.from([1, service >> 8, service, 1, opcode >> 8, opcode]);
    requestHeaders.set(key, header);
  }
  return header;
}

/** The dialling side of a connection: many calls in flight, and pings to notice a dead server. */
export class Connection implements MessageListener {
  readonly messages: MessageSocket;
  /** Receives what the server sends unasked. */
  onNotice: ((body: Buffer) => void) | undefined;
  onEnd: ((reason: string) => void) | undefined;
  readonly #clock: Clock;
  readonly #heartbeatMs: number;
  readonly #calls = new Map<number, ReplyListener>();
  #lastId = NOTICE_ID;
  #cancelTimer: Cancel | undefined;
  #everHeard = false;
  #heard = false;
  #pinged = false;
  #sentNotice = false;

  /** A `heartbeatMs` of 0 turns pings off. */
  constructor(socket: ByteStream, heartbeatMs: number, clock: Clock = SYSTEM_CLOCK) {
    this.messages = new MessageSocket(socket, this, clock);
    this.#clock = clock;
    this.#heartbeatMs = heartbeatMs;
  }

  get closed(): boolean {
    return this.messages.closed;
  }

  /** The connection must not be closed. Returns an id for `forget`. */
  call(service: number, opcode: number, body: Uint8Array, listener: ReplyListener): number {
    do this.#lastId = (this.#lastId % MAX_CALL_ID) + 1;
    while (this.#calls.has(this.#lastId));
    this.#calls.set(this.#lastId, listener);
    this.messages.send(0, this.#lastId, requestHeader(service, opcode), body);
    this.#watchForSilence();
    return this.#lastId;
  }

  request(service: number, opcode: number, body: Uint8Array): Promise<Reply> {
    return new Promise((resolve, reject) => {
      if (this.closed) throw new Error("the connection closed");
      this.call(service, opcode, body, {
        onReply: (status, reply) => resolve({ status, body: reply }),
        onLost: (reason) => reject(new Error(reason)),
      });
    });
  }

  /** Sends a request that gets no reply of its own. */
  notify(service: number, opcode: number, body: Uint8Array): void {
    this.messages.send(0, NOTICE_ID, requestHeader(service, opcode), body);
    this.#sentNotice = true;
    this.#watchForSilence();
  }

  forget(callId: number): void {
    this.#calls.delete(callId);
  }

  close(reason = "the connection was closed"): void {
    this.messages.close(new Error(reason));
  }

  onMessage(idHigh: number, idLow: number, bytes: Buffer, start: number, end: number): void {
    if (idHigh !== 0) return;
    const status = bytes[start];
    if (status === undefined || start === end) {
      this.close("the server sent an empty reply");
    } else if (idLow === NOTICE_ID) {
      this.onNotice?.(bytes.subarray(start + 1, end));
    } else {
      const listener = this.#calls.get(idLow);
      this.#calls.delete(idLow);
      listener?.onReply(status, bytes.subarray(start + 1, end));
    }
  }

  onReceived(): void {
    this.#heard = true;
    this.#everHeard = true;
  }

  onClose(cause: Error | undefined): void {
    this.#cancelTimer?.();
    const hungUp = !cause || ["ECONNRESET", "EPIPE"].includes((cause as NodeJS.ErrnoException).code ?? "");
    let reason = cause ? describeNetworkError(cause) : "the server closed the connection";
    if (hungUp && !this.#everHeard) {
      reason =
        "the server hung up without answering (it may want a TLS certificate that it trusts and is not revoked, or be full)";
    }
    const listeners = [...this.#calls.values()];
    this.#calls.clear();
    this.onEnd?.(reason);
    for (const listener of listeners) listener.onLost(reason);
  }

  #watchForSilence(): void {
    if (this.#cancelTimer || this.#heartbeatMs === 0 || this.closed) return;
    this.#heard = false;
    // Poll the socket once more before judging, in case it was this process that stalled and not the server.
    this.#cancelTimer = this.#clock.inBackground(this.#heartbeatMs, () => this.#clock.soon(() => this.#checkSilence()));
  }

  #checkSilence(): void {
    this.#cancelTimer = undefined;
    if (this.#heard) this.#pinged = false;
    if (this.#pinged) {
      this.close(`no answer to a ping within ${this.#heartbeatMs} ms`);
      return;
    }
    if (this.#calls.size === 0 && !this.#sentNotice) return;
    this.#sentNotice = false;
    if (!this.#heard) {
      this.#pinged = true;
      this.messages.send(RESERVED_ID_HIGH, PING_ID_LOW, EMPTY, EMPTY);
    }
    this.#watchForSilence();
  }
}
