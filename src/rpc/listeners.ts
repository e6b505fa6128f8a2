import { once } from "node:events";
import net from "node:net";
import tls from "node:tls";
import type { Address } from "./address.js";
import { describeNetworkError } from "./dial.js";
import { identify } from "./identity.js";
import type { RpcServer } from "./rpc-server.js";
import { secureContextOptions, type TlsMaterial } from "./tls-files.js";

const HANDSHAKE_TIMEOUT_MS = 10_000;
const KEEPALIVE_DELAY_MS = 60_000;
const LISTEN_BACKLOG = 4096;

/** A server's TCP ports, with or without TLS. They hand each connection to an `RpcServer`. */
export class Listeners {
  readonly #rpc: RpcServer;
  readonly #tls: TlsMaterial | undefined;
  readonly #listeners: net.Server[] = [];

  constructor(rpc: RpcServer, material: TlsMaterial | undefined) {
    this.#rpc = rpc;
    this.#tls = material;
  }

  async listen({ host, port }: Address): Promise<net.AddressInfo> {
    const rpc = this.#rpc;
    const listener = this.#tls ? this.#secureListener(this.#tls) : net.createServer();
    listener.on("connection", (socket: net.Socket) => {
      if (!rpc.admit(socket)) return;
      socket.setNoDelay(true).setKeepAlive(true, KEEPALIVE_DELAY_MS);
      if (!this.#tls) rpc.serve(socket, undefined);
    });
    await once(listener.listen({ host, port, backlog: LISTEN_BACKLOG }), "listening");
    listener.on("error", (error) => rpc.onRefusal("connections", `cannot accept: ${error.message}`));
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
  }

  #secureListener(material: TlsMaterial): tls.Server {
    const rpc = this.#rpc;
    const checks = { requestCert: true, rejectUnauthorized: true, handshakeTimeout: HANDSHAKE_TIMEOUT_MS };
    const listener = tls.createServer({ ...secureContextOptions(material), ...checks }, (socket) => {
      const identity = identify(socket.getPeerCertificate());
      if (identity) {
        rpc.serve(socket, identity);
        return;
      }
      const remedy = "it needs one OU of peer, admin, read-write or read-only, and subtrees only with the last two";
      rpc.onRefusal("certificate", `refused the certificate from ${socket.remoteAddress}: ${remedy}`);
      socket.destroy();
    });
    return listener.on("tlsClientError", (error, socket) => {
      const cause = socket.authorizationError ?? describeNetworkError(error);
      rpc.onRefusal("certificate", `a TLS handshake failed: ${cause}`);
      socket.destroy();
    });
  }
}
