// The server's side of a connection. A `Caller` turns frames into `Call`s, and stops reading when it has too many.
import type { ByteStream } from "../platform/byte-stream.js";
import { type Cancel, type Clock, every } from "../platform/clock.js";
import { Queue } from "../platform/queue.js";
import type { TimeSlices } from "../platform/time-slices.js";
import { MIB } from "../protocol/limits.js";
import { RpcStatus } from "../protocol/services.js";
import { EMPTY } from "../protocol/values.js";
import { Activity } from "./activity.js";
import { remoteAddressOf } from "./address.js";
import type { Identity } from "./identity.js";
import {
  FRAME_VERSION,
  type MessageListener,
  MessageSocket,
  NOTICE_ID,
  PING_ID_LOW,
  REQUEST_HEADER_BYTES,
  RESERVED_ID_HIGH,
  VERSION_PROBE_ID_LOW,
} from "./message-socket.js";

/** Past any of these, the server stops reading from the connection until it has caught up. */
export const MAX_CALLS_IN_FLIGHT = 4096;
const MAX_BYTES_IN_FLIGHT = 8 * MIB;
export const MAX_UNSENT_BYTES = MIB;

const CALL_OVERHEAD_BYTES = 256;
const REASSURANCE_PERIOD_MS = 200;
const LARGE_FRAME_BYTES = 16 * 1024;
const STATUS_PREFIXES = Object.values(RpcStatus).map((status) => Buffer.of(status));

export interface CallerHost {
  readonly clock: Clock;
  /** Shared by all callers, for the answers that were put off. */
  readonly slices: TimeSlices;
  dispatch(call: Call): void;
  /** Counts bytes that the server may now be holding for some caller. */
  noteTraffic(byteCount: number): void;
}

export interface ReplyObserver {
  onReply(status: number, body: Uint8Array): void;
}

/**
 * One read from the socket. The bodies of its requests are slices of it, so it stays in memory until the last of them
 * is dropped.
 */
interface Arrival {
  readonly bytes: Buffer;
  callCount: number;
}

/** One request, answered at most once. */
export class Call {
  observer: ReplyObserver | undefined;
  #inFlight = true;
  #answered = false;
  /** The read that the body is a slice of. Undefined once the body has been dropped. */
  #arrival: Arrival | undefined;
  #takenBytes = 0;

  constructor(
    readonly caller: Caller,
    readonly service: number,
    readonly opcode: number,
    public body: Buffer,
    readonly idHigh: number,
    readonly idLow: number,
    arrival: Arrival,
  ) {
    this.#arrival = arrival;
    if (arrival.callCount++ === 0) caller.charge(arrival.bytes.buffer.byteLength);
  }

  /**
   * For a handler that copies the body. After this, the connection is charged for that copy, not for the whole read.
   */
  takeBody(): Buffer {
    const { body } = this;
    this.hold(body.length);
    this.#dropBody();
    return body;
  }

  /** Charges the connection for more memory, until this call is released. */
  hold(byteCount: number): void {
    this.#takenBytes += byteCount;
    this.caller.charge(byteCount);
  }

  get heldBytes(): number {
    return this.body.length + this.#takenBytes;
  }

  reply(body: Uint8Array, status: number = RpcStatus.ok): void {
    if (this.#answered) return;
    this.#answered = true;
    this.observer?.onReply(status, body);
    this.caller.send(this.idHigh, this.idLow, status, body);
    this.release();
  }

  reject(status: number): void {
    this.reply(EMPTY, status);
  }

  /**
   * Stops counting this call against the connection's limits. A reply does this by itself. One-way messages, and long
   * polls, which have limits of their own, call it directly.
   */
  release(): void {
    if (!this.#inFlight) return;
    this.#inFlight = false;
    this.#dropBody();
    this.caller.charge(-this.#takenBytes);
    this.caller.finishCall();
  }

  #dropBody(): void {
    const arrival = this.#arrival;
    this.#arrival = undefined;
    this.body = EMPTY;
    if (arrival && --arrival.callCount === 0) this.caller.charge(-arrival.bytes.buffer.byteLength);
  }
}

/** The accepting side of one connection. */
export class Caller implements MessageListener {
  readonly messages: MessageSocket;
  /** Undefined when TLS is off. */
  readonly identity: Identity | undefined;
  readonly address: string | undefined;
  readonly activity: Activity;
  /** Set once it has been admitted as another server. */
  isPeer = false;
  /** Called a few times a second while one large frame is slow to arrive. */
  onSlowFrame: (() => void) | undefined;
  /**
   * Set by the first call to service 5, which our library makes as it connects and LogCabin's clients never do. Only
   * such a caller is sent our own errors, and the revision of a write.
   */
  usesOurLibrary = false;
  /** Set once it has asked this server to answer its reads, leader or not. */
  readsHere: { readonly stale: boolean; readonly leastRevision: number } | undefined;
  readonly #host: CallerHost;
  readonly #closeListeners: (() => void)[] = [];
  #waitingToWrite = new Queue<() => void>();
  #callsInFlight = 0;
  #bytesInFlight = 0;
  /** The read whose requests are being dispatched right now. */
  #arrival: Arrival | undefined;
  /** While a large frame is arriving: the time from which it counts as slow. */
  #frameIsSlowAt: number | undefined;
  /** Set while reading is paused. */
  #stopReassuring: Cancel | undefined;

  constructor(socket: ByteStream, identity: Identity | undefined, host: CallerHost) {
    this.messages = new MessageSocket(socket, this, host.clock);
    this.identity = identity;
    this.address = remoteAddressOf(socket);
    this.activity = new Activity(host.clock);
    this.#host = host;
    socket.on("drain", () => host.slices.add(this.#answerNext));
  }

  get closed(): boolean {
    return this.messages.closed;
  }

  /** Whether so many replies are unsent that the caller cannot be reading them. */
  get isFarBehind(): boolean {
    return this.messages.unsentBytes > 16 * MAX_UNSENT_BYTES;
  }

  get heldBytes(): number {
    return this.messages.heldBytes + this.#bytesInFlight + this.#callsInFlight * CALL_OVERHEAD_BYTES;
  }

  /**
   * Runs `answer` once the caller has taken its earlier replies, so that large ones do not pile up. Keeps their order.
   */
  whenWritable(answer: () => void): void {
    if (this.closed) return;
    if (this.#waitingToWrite.length === 0 && this.#hasRoom()) answer();
    else this.#waitingToWrite.push(answer);
  }

  /** The same, but never at once. For work that nothing else would spread over turns of the event loop. */
  inTurn(answer: () => void): void {
    if (this.closed) return;
    this.#waitingToWrite.push(answer);
    this.#host.slices.add(this.#answerNext);
  }

  whenClosed(listener: () => void): void {
    this.#closeListeners.push(listener);
  }

  send(idHigh: number, idLow: number, status: number, body: Uint8Array): void {
    this.messages.send(idHigh, idLow, STATUS_PREFIXES[status] ?? Buffer.of(status), body);
    this.#host.noteTraffic(body.length);
  }

  /** Sends a message that answers no call. */
  sendNotice(body: Uint8Array): void {
    this.send(0, NOTICE_ID, RpcStatus.ok, body);
  }

  /** Adds to the request bytes held for this connection. A negative count gives them back. */
  charge(byteCount: number): void {
    this.#bytesInFlight += byteCount;
  }

  finishCall(): void {
    this.#callsInFlight--;
    if (this.#stopReassuring) this.#regulate();
  }

  onMessage(idHigh: number, idLow: number, bytes: Buffer, start: number, end: number): void {
    this.#frameIsSlowAt = undefined;
    if (idHigh === RESERVED_ID_HIGH && (idLow === PING_ID_LOW || idLow === VERSION_PROBE_ID_LOW)) {
      this.messages.send(idHigh, idLow, EMPTY, idLow === PING_ID_LOW ? EMPTY : Buffer.of(0, FRAME_VERSION));
    } else if (start === end) {
      this.send(idHigh, idLow, RpcStatus.invalidRequest, EMPTY);
    } else if (bytes[start] !== 1 || end - start < REQUEST_HEADER_BYTES) {
      this.send(idHigh, idLow, RpcStatus.invalidVersion, EMPTY);
    } else {
      this.#startCall(idHigh, idLow, bytes, start, end);
    }
  }

  onReceived(byteCount: number): void {
    this.#arrival = undefined;
    this.activity.settle();
    if (this.messages.partialBytes > LARGE_FRAME_BYTES) this.#noteLargeFrame();
    this.#regulate();
    this.#host.noteTraffic(byteCount);
  }

  onClose(): void {
    this.#stopReassuring?.();
    this.#waitingToWrite = new Queue();
    for (const listener of this.#closeListeners) listener();
  }

  /** Makes a `Call` of a request, and hands it to the server. */
  #startCall(idHigh: number, idLow: number, bytes: Buffer, start: number, end: number): void {
    const service = bytes.readUInt16BE(start + 1);
    const opcode = bytes.readUInt16BE(start + 4);
    const body = bytes.subarray(start + REQUEST_HEADER_BYTES, end);
    this.#callsInFlight++;
    this.activity.requests++;
    if (this.#arrival?.bytes !== bytes) this.#arrival = { bytes, callCount: 0 };
    this.#host.dispatch(new Call(this, service, opcode, body, idHigh, idLow, this.#arrival));
  }

  /**
   * Sends the answer to a ping without waiting for the ping, which may be stuck behind bytes that we have not read.
   * Otherwise the caller would give this server up for dead.
   */
  #reassure(): void {
    if (this.messages.unsentBytes === 0) this.messages.send(RESERVED_ID_HIGH, PING_ID_LOW, EMPTY, EMPTY);
  }

  #noteLargeFrame(): void {
    const now = this.#host.clock.now();
    const isSlow = now >= (this.#frameIsSlowAt ?? Number.POSITIVE_INFINITY);
    if (isSlow || this.#frameIsSlowAt === undefined) this.#frameIsSlowAt = now + REASSURANCE_PERIOD_MS / 2;
    if (!isSlow) return;
    this.#reassure();
    this.onSlowFrame?.();
  }

  #hasRoom(): boolean {
    if (this.messages.unsentBytes < MAX_UNSENT_BYTES) return true;
    // What the kernel does not take at once is followed by a "drain" event.
    this.messages.flush();
    return !this.messages.socket.writableNeedDrain;
  }

  readonly #answerNext = (): boolean => {
    const canAnswer = (): boolean => this.#waitingToWrite.length > 0 && this.#hasRoom();
    if (canAnswer()) this.#waitingToWrite.shift()?.();
    if (canAnswer()) return true;
    this.#regulate();
    return false;
  };

  /** Pauses reading while the connection is over a limit, and resumes it afterwards. */
  #regulate(): void {
    const { socket } = this.messages;
    const overloaded =
      this.#callsInFlight >= MAX_CALLS_IN_FLIGHT || this.#bytesInFlight >= MAX_BYTES_IN_FLIGHT || !this.#hasRoom();
    if (overloaded && !this.#stopReassuring && !this.closed) {
      socket.pause();
      this.#stopReassuring = every(this.#host.clock, REASSURANCE_PERIOD_MS, () => this.#reassure());
    } else if (!overloaded && this.#stopReassuring) {
      this.#stopReassuring();
      this.#stopReassuring = undefined;
      socket.resume();
    }
  }
}
