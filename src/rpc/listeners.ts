import { once } from "node:events";
import net from "node:net";
import tls from "node:tls";
import { type Address, remoteAddressOf } from "./address.js";
import { describeNetworkError } from "./dial.js";
import type { Identity } from "./identity.js";
import type { RpcServer } from "./rpc-server.js";

const HANDSHAKE_TIMEOUT_MS = 10_000;
const KEEPALIVE_DELAY_MS = 60_000;
const LISTEN_BACKLOG = 4096;

/** Decides who gets in over TLS. */
export interface Gate {
  readonly contextOptions: tls.SecureContextOptions;
  /** For a certificate that OpenSSL has accepted. Undefined refuses it. */
  admit(socket: tls.TLSSocket): Identity | undefined;
  /** Hears of one that OpenSSL has refused. */
  noteRefusal(address: string | undefined, cause: string): void;
}

/** A server's TCP ports, with or without TLS. They hand each connection to an `RpcServer`. */
export class Listeners {
  readonly #rpc: RpcServer;
  readonly #gate: Gate | undefined;
  readonly #listeners: net.Server[] = [];

  constructor(rpc: RpcServer, gate: Gate | undefined) {
    this.#rpc = rpc;
    this.#gate = gate;
  }

  async listen({ host, port }: Address): Promise<net.AddressInfo> {
    const rpc = this.#rpc;
    const listener = this.#gate ? this.#secureListener(this.#gate) : net.createServer();
    listener.on("connection", (socket: net.Socket) => {
      if (!rpc.admit(socket)) return;
      socket.setNoDelay(true).setKeepAlive(true, KEEPALIVE_DELAY_MS);
      // Node forgets the address of a closed socket, unless it was asked before.
      remoteAddressOf(socket);
      if (!this.#gate) rpc.serve(socket, undefined);
    });
    await once(listener.listen({ host, port, backlog: LISTEN_BACKLOG }), "listening");
    listener.on("error", (error) => rpc.onRefusal("connections", `cannot accept: ${error.message}`));
    this.#listeners.push(listener);
    return listener.address() as net.AddressInfo;
  }

  /** Applies to connections made from now on. */
  replaceCertificates(options: tls.SecureContextOptions): void {
    for (const listener of this.#listeners) if (listener instanceof tls.Server) listener.setSecureContext(options);
  }

  close(): void {
    for (const listener of this.#listeners) listener.close();
  }

  #secureListener(gate: Gate): tls.Server {
    const rpc = this.#rpc;
    const checks = { requestCert: true, rejectUnauthorized: true, handshakeTimeout: HANDSHAKE_TIMEOUT_MS };
    const listener = tls.createServer({ ...gate.contextOptions, ...checks }, (socket) => {
      const identity = gate.admit(socket);
      if (identity) rpc.serve(socket, identity);
      else socket.destroy();
    });
    return listener.on("tlsClientError", (error, socket: tls.TLSSocket & { _parent?: net.Socket }) => {
      const address = remoteAddressOf(socket._parent ?? socket);
      if (socket.authorizationError) gate.noteRefusal(address, String(socket.authorizationError));
      else rpc.onRefusal("certificate", `a TLS handshake failed: ${describeNetworkError(error)}`);
      socket.destroy();
    });
  }
}
