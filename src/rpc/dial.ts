import net from "node:net";
import tls from "node:tls";
import type { Endpoint } from "./address.js";
import { identify, namesHost } from "./identity.js";
import { type Chain, presentedBy } from "./tls/trust.js";

export interface DialOptions {
  readonly connectTimeoutMs: number;
  readonly secureContext?: tls.SecureContext | undefined;
  /**
   * A last check of the server. It returns an objection, worded to follow "the certificate", or undefined to accept.
   */
  readonly vet?: ((presented: Chain, socket: net.Socket) => string | undefined) | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** The other side is not who it should be, so trying again will not help. */
export class UntrustedError extends Error {}

const PLAIN_WORDS: Readonly<Record<string, string>> = {
  ECONNREFUSED: "connection refused (is a server running there?)",
  ECONNRESET: "connection reset",
  EPIPE: "connection reset",
  EHOSTUNREACH: "no route to the host",
  ENETUNREACH: "the network is unreachable",
  ENOTFOUND: "the host name does not resolve",
  EAI_AGAIN: "the host name does not resolve",
  ETIMEDOUT: "the connection timed out",
};

export function describeNetworkError(error: unknown): string {
  const { code, reason, message } = error as NodeJS.ErrnoException & { reason?: string };
  if (code?.startsWith("ERR_SSL") && reason) return `TLS: ${reason}`;
  return PLAIN_WORDS[code ?? ""] ?? message;
}

/** Any client's certificate comes from the same authority, so a matching name alone does not prove a server. */
function findObjection(host: string, found: tls.PeerCertificate, [own]: Chain): string | undefined {
  if (identify(found)?.role !== "peer") return "does not have the role OU=peer";
  return namesHost(own, host) ? undefined : `is for ${found.subjectaltname ?? found.subject.CN}, not for ${host}`;
}

function connectSecurely({ host, ip, port }: Endpoint, { secureContext, vet }: DialOptions): tls.TLSSocket {
  const checkServerIdentity = (_: string, found: tls.PeerCertificate): Error | undefined => {
    const presented = presentedBy(found as tls.DetailedPeerCertificate);
    const objection = findObjection(host, found, presented) ?? vet?.(presented, socket);
    return objection ? new Error(`it ${objection}`) : undefined;
  };
  // Left to its default, `rejectUnauthorized` would follow NODE_TLS_REJECT_UNAUTHORIZED.
  const socket = tls.connect({ host: ip, port, secureContext, rejectUnauthorized: true, checkServerIdentity });
  return socket;
}

function explainHandshake(socket: tls.TLSSocket, error: NodeJS.ErrnoException): Error {
  if (socket.authorizationError) return new UntrustedError(`its certificate is not trusted: ${error.message}`);
  if (error.code !== "ECONNRESET") return error;
  return new Error("the server hung up during the TLS handshake (does it have TLS on?)");
}

export function dial(endpoint: Endpoint, options: DialOptions): Promise<net.Socket> {
  const { connectTimeoutMs, secureContext, signal } = options;
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const socket = secureContext
      ? connectSecurely(endpoint, options)
      : net.connect({ host: endpoint.ip, port: endpoint.port });
    const settle = (error?: Error): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", abort);
      if (!error) {
        resolve(socket.setNoDelay(true));
        return;
      }
      socket.destroy();
      reject(error);
    };
    const abort = (): void => settle(new Error("cancelled"));
    const timer = setTimeout(() => settle(new Error(`no connection within ${connectTimeoutMs} ms`)), connectTimeoutMs);
    signal?.addEventListener("abort", abort);
    socket.once(secureContext ? "secureConnect" : "connect", () => settle());
    socket.once("error", (error: NodeJS.ErrnoException) => {
      settle(socket instanceof tls.TLSSocket ? explainHandshake(socket, error) : error);
    });
  });
}
