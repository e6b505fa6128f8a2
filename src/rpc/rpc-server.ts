import { once } from "node:events";
import net from "node:net";
import tls from "node:tls";
import { MIB } from "../protocol/limits.js";
import { Service } from "../protocol/services.js";
import type { Address } from "./address.js";
import { type Call, Caller, type CallerHost } from "./caller.js";
import { describeNetworkError } from "./dial.js";
import { type Identity, identify } from "./identity.js";
import { secureContextOptions, type TlsMaterial } from "./tls-files.js";

/** What all connections together may hold in unfinished requests and unsent replies. */
export const MAX_HELD_BYTES = 384 * MIB;
const AUDIT_EVERY_BYTES = 32 * MIB;
/** Beyond the limit, these are let in on condition that they turn out to be peers, so that clients cannot stop an election. */
const RESERVED_SOCKETS = 64;
const PROBATION_MS = 1000;
const HANDSHAKE_TIMEOUT_MS = 10_000;
const KEEPALIVE_DELAY_MS = 60_000;
const LISTEN_BACKLOG = 4096;

export interface RpcServerOptions {
  readonly maxSockets: number;
  readonly tls: TlsMaterial | undefined;
  dispatch(call: Call): void;
  onRefusal(kind: "connections" | "memory" | "certificate", explanation: string): void;
}

/** Accepts connections and hands their calls to one dispatcher. */
export class RpcServer implements CallerHost {
  readonly #options: RpcServerOptions;
  readonly #listeners: net.Server[] = [];
  /** Includes those still in their TLS handshake. */
  readonly #sockets = new Set<net.Socket>();
  readonly #callers = new Set<Caller>();
  readonly #onProbation = new Set<Caller>();
  #bytesSinceAudit = 0;

  constructor(options: RpcServerOptions) {
    this.#options = options;
  }

  get connectionCount(): number {
    return this.#callers.size;
  }

  async listen({ host, port }: Address): Promise<net.AddressInfo> {
    const material = this.#options.tls;
    const listener = material ? this.#secureListener(material) : net.createServer((socket) => this.#serve(socket));
    listener.on("connection", (socket: net.Socket) => this.#admit(socket));
    await once(listener.listen({ host, port, backlog: LISTEN_BACKLOG }), "listening");
    listener.on("error", (error) => this.#options.onRefusal("connections", `cannot accept: ${error.message}`));
    this.#listeners.push(listener);
    return listener.address() as net.AddressInfo;
  }

  /** Applies to connections made from now on. */
  replaceCertificates(material: TlsMaterial): void {
    for (const listener of this.#listeners) {
      if (listener instanceof tls.Server) listener.setSecureContext(secureContextOptions(material));
    }
  }

  close(): void {
    for (const listener of this.#listeners) listener.close();
    for (const caller of this.#callers) caller.messages.flush();
    for (const socket of this.#sockets) socket.destroy();
  }

  dispatch(call: Call): void {
    const isOverLimit = this.#onProbation.size > 0 && this.#onProbation.delete(call.caller);
    if (isOverLimit && call.service !== Service.peer) this.#turnAway(call.caller.messages.socket);
    else this.#options.dispatch(call);
  }

  noteTraffic(byteCount: number): void {
    this.#bytesSinceAudit += byteCount;
    if (this.#bytesSinceAudit < AUDIT_EVERY_BYTES) return;
    this.#bytesSinceAudit = 0;
    let total = 0;
    for (const caller of this.#callers) if (!caller.closed) total += caller.heldBytes;
    if (total <= MAX_HELD_BYTES) return;
    for (const caller of [...this.#callers].sort((a, b) => b.heldBytes - a.heldBytes)) {
      if (total <= MAX_HELD_BYTES) break;
      if (caller.closed) continue;
      total -= caller.heldBytes;
      const holder = `${caller.messages.socket.remoteAddress}, which held ${caller.heldBytes} bytes`;
      this.#options.onRefusal("memory", `buffers are full; closed the connection from ${holder}`);
      caller.messages.close();
    }
  }

  #secureListener(material: TlsMaterial): tls.Server {
    const checks = { requestCert: true, rejectUnauthorized: true, handshakeTimeout: HANDSHAKE_TIMEOUT_MS };
    const listener = tls.createServer({ ...secureContextOptions(material), ...checks }, (socket) => {
      const identity = identify(socket.getPeerCertificate());
      if (identity) {
        this.#serve(socket, identity);
        return;
      }
      const remedy = "it needs one OU of peer, admin, read-write or read-only, and subtrees only with the last two";
      this.#options.onRefusal("certificate", `refused the certificate from ${socket.remoteAddress}: ${remedy}`);
      socket.destroy();
    });
    return listener.on("tlsClientError", (error, socket) => {
      const cause = socket.authorizationError ?? describeNetworkError(error);
      this.#options.onRefusal("certificate", `a TLS handshake failed: ${cause}`);
      socket.destroy();
    });
  }

  #turnAway(socket: net.Socket): void {
    this.#options.onRefusal("connections", `closed a new connection: maxConnections is ${this.#options.maxSockets}`);
    socket.destroy();
  }

  #admit(socket: net.Socket): void {
    if (this.#sockets.size >= this.#options.maxSockets + RESERVED_SOCKETS) {
      this.#turnAway(socket);
      return;
    }
    this.#sockets.add(socket);
    socket.on("close", () => this.#sockets.delete(socket));
    socket.setNoDelay(true).setKeepAlive(true, KEEPALIVE_DELAY_MS);
  }

  #serve(socket: net.Socket, identity?: Identity): void {
    const caller = new Caller(socket, identity, this);
    this.#callers.add(caller);
    caller.whenClosed(() => this.#callers.delete(caller));
    if (this.#callers.size <= this.#options.maxSockets) return;
    this.#onProbation.add(caller);
    setTimeout(() => this.#onProbation.delete(caller) && this.#turnAway(socket), PROBATION_MS).unref();
  }
}
