import type { ByteStream } from "../platform/byte-stream.js";
import type { Clock } from "../platform/clock.js";
import { TimeSlices } from "../platform/time-slices.js";
import { MIB } from "../protocol/limits.js";
import { Service } from "../protocol/services.js";
import type { ConnectionReport, ConnectionSource } from "./activity.js";
import { type Call, Caller, type CallerHost } from "./caller.js";
import type { Identity } from "./identity.js";

/** What all connections together may hold in unfinished requests and unsent replies. */
export const MAX_HELD_BYTES = 384 * MIB;
const RECOUNT_EVERY_BYTES = 32 * MIB;
/**
 * Extra sockets for peers, so that a crowd of clients cannot stop an election. A connection past the limit is on
 * probation: it is closed unless its first call comes soon, and is to the peer service.
 */
export const RESERVED_SOCKETS = 64;
const PROBATION_MS = 1000;

interface RpcServerOptions {
  readonly maxSockets: number;
  readonly clock: Clock;
  dispatch(call: Call): void;
  onRefusal(kind: "connections" | "memory" | "certificate", explanation: string): void;
}

/** Hands the calls of all connections to one dispatcher, and keeps them within the limits that they share. */
export class RpcServer implements CallerHost, ConnectionSource {
  readonly clock: Clock;
  readonly slices: TimeSlices;
  readonly onRefusal: RpcServerOptions["onRefusal"];
  readonly #options: RpcServerOptions;
  /** Includes those still in their TLS handshake. */
  readonly #sockets = new Set<ByteStream>();
  readonly #callers = new Set<Caller>();
  readonly #onProbation = new Set<Caller>();
  #guestCount = 0;
  #bytesSinceRecount = 0;

  constructor(options: RpcServerOptions) {
    this.#options = options;
    this.clock = options.clock;
    this.slices = new TimeSlices(options.clock);
    this.onRefusal = options.onRefusal;
  }

  get connectionCount(): number {
    return this.#callers.size;
  }

  *connections(): Generator<ConnectionReport, void> {
    for (const { isPeer, address, identity, activity } of this.#callers) {
      if (!isPeer) yield { protocol: "logcabin", address, identity: identity?.name, activity };
    }
  }

  /** Counts a new connection, before any handshake. Closes it and returns false when there are too many. */
  admit(socket: ByteStream): boolean {
    if (this.#sockets.size >= this.#options.maxSockets + RESERVED_SOCKETS) {
      this.#turnAway(socket);
      return false;
    }
    this.#sockets.add(socket);
    socket.on("close", () => this.#sockets.delete(socket));
    return true;
  }

  /** The same for a connection that speaks another protocol, and so cannot be a peer's. */
  admitGuest(socket: ByteStream): boolean {
    if (this.#callers.size + this.#guestCount >= this.#options.maxSockets) this.#turnAway(socket);
    if (socket.destroyed || !this.admit(socket)) return false;
    this.#guestCount++;
    socket.on("close", () => this.#guestCount--);
    return true;
  }

  /** Starts reading calls from a connection that was admitted. */
  serve(socket: ByteStream, identity: Identity | undefined): void {
    const caller = new Caller(socket, identity, this);
    this.#callers.add(caller);
    caller.whenClosed(() => this.#callers.delete(caller));
    if (this.#callers.size + this.#guestCount <= this.#options.maxSockets) return;
    this.#onProbation.add(caller);
    this.clock.inBackground(PROBATION_MS, () => this.#onProbation.delete(caller) && this.#turnAway(socket));
  }

  close(): void {
    for (const caller of this.#callers) caller.messages.flush();
    for (const socket of this.#sockets) socket.destroy();
  }

  dispatch(call: Call): void {
    const isOverLimit = this.#onProbation.size > 0 && this.#onProbation.delete(call.caller);
    if (isOverLimit && call.service !== Service.peer) this.#turnAway(call.caller.messages.socket);
    else this.#options.dispatch(call);
  }

  /** Now and then, adds up what all connections hold. While that is too much, it closes those that hold the most. */
  noteTraffic(byteCount: number): void {
    this.#bytesSinceRecount += byteCount;
    if (this.#bytesSinceRecount < RECOUNT_EVERY_BYTES) return;
    this.#bytesSinceRecount = 0;
    let total = 0;
    for (const caller of this.#callers) if (!caller.closed) total += caller.heldBytes;
    if (total <= MAX_HELD_BYTES) return;
    for (const caller of [...this.#callers].sort((a, b) => b.heldBytes - a.heldBytes)) {
      if (total <= MAX_HELD_BYTES) break;
      if (caller.closed) continue;
      total -= caller.heldBytes;
      const holder = `${caller.messages.socket.remoteAddress}, which held ${caller.heldBytes} bytes`;
      this.onRefusal("memory", `buffers are full; closed the connection from ${holder}`);
      caller.messages.close();
    }
  }

  #turnAway(socket: ByteStream): void {
    this.onRefusal("connections", `closed a new connection: maxConnections is ${this.#options.maxSockets}`);
    socket.destroy();
  }
}
