import { once } from "node:events";
import net from "node:net";
import tls from "node:tls";
import { type Address, remoteAddressOf } from "./address.js";
import { describeNetworkError } from "./dial.js";
import type { Identity } from "./identity.js";

const HANDSHAKE_TIMEOUT_MS = 10_000;
const KEEPALIVE_DELAY_MS = 60_000;
const LISTEN_BACKLOG = 4096;

/** The other side of a handshake. */
export interface Visitor {
  /** With the chain that came with it. */
  readonly certificate: tls.DetailedPeerCertificate;
  readonly address: string | undefined;
}

/** Decides who gets in over TLS. */
export interface Gate {
  readonly contextOptions: tls.SecureContextOptions;
  /** For a certificate that OpenSSL has accepted. Undefined refuses it. */
  admit(socket: tls.TLSSocket, visitor: Visitor): Identity | undefined;
  /** Hears of one that OpenSSL has refused. */
  noteRefusal(visitor: Visitor, cause: string): void;
}

/**
 * Records each certificate as its handshake ends. This must happen before Node's own handler, which closes a refused
 * socket, and in some releases discards the chain. "keylog" is the only event that gives us the socket early enough.
 * Its secrets are not read.
 */
function observeVisitors(listener: tls.Server): WeakMap<tls.TLSSocket, Visitor | undefined> {
  const visitors = new WeakMap<tls.TLSSocket, Visitor | undefined>();
  listener.on("keylog", (_, socket) => {
    if (visitors.has(socket)) return;
    visitors.set(socket, undefined);
    socket.prependOnceListener("secure", () => {
      const certificate = socket.getPeerCertificate(true);
      if (certificate?.raw) visitors.set(socket, { certificate, address: remoteAddressOf(socket) });
    });
  });
  return visitors;
}

/** Takes the connections of one port. */
export interface Acceptor {
  /** Before any handshake. If it returns false, it has closed the socket. */
  admit(socket: net.Socket): boolean;
  serve(socket: net.Socket, identity: Identity | undefined): void;
  onRefusal(kind: "connections" | "certificate", explanation: string): void;
}

/** A server's TCP ports, with or without TLS. */
export class Listeners {
  readonly #listeners: net.Server[] = [];

  async listen({ host, port }: Address, acceptor: Acceptor, gate: Gate | undefined): Promise<net.AddressInfo> {
    const listener = gate ? this.#secureListener(acceptor, gate) : net.createServer();
    listener.on("connection", (socket: net.Socket) => {
      if (!acceptor.admit(socket)) return;
      socket.setNoDelay(true).setKeepAlive(true, KEEPALIVE_DELAY_MS);
      if (!gate) acceptor.serve(socket, undefined);
    });
    await once(listener.listen({ host, port, backlog: LISTEN_BACKLOG }), "listening");
    listener.on("error", (error) => acceptor.onRefusal("connections", `cannot accept: ${error.message}`));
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

  #secureListener(acceptor: Acceptor, gate: Gate): tls.Server {
    const checks = { requestCert: true, rejectUnauthorized: true, handshakeTimeout: HANDSHAKE_TIMEOUT_MS };
    const listener = tls.createServer({ ...gate.contextOptions, ...checks }, (socket) => {
      const visitor = visitors.get(socket);
      visitors.delete(socket);
      const identity = visitor && gate.admit(socket, visitor);
      if (identity) acceptor.serve(socket, identity);
      else socket.destroy();
    });
    const visitors = observeVisitors(listener);
    return listener.on("tlsClientError", (error, socket) => {
      const visitor = visitors.get(socket);
      if (visitor && socket.authorizationError) gate.noteRefusal(visitor, String(socket.authorizationError));
      else acceptor.onRefusal("certificate", `a TLS handshake failed: ${describeNetworkError(error)}`);
      socket.destroy();
    });
  }
}
