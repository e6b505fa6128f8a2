import { createSecureContext } from "node:tls";
import { client } from "../../protocol/generated/messages.js";
import { MAX_PAYLOAD_BYTES } from "../../protocol/limits.js";
import { RpcStatus, Service } from "../../protocol/services.js";
import { tryDecode } from "../../protocol/values.js";
import { type Address, formatAddress } from "../../rpc/address.js";
import type { Connection } from "../../rpc/connection.js";
import { secureContextOptions } from "../../rpc/tls-files.js";
import {
  ClosedError,
  InvalidArgumentError,
  LimitError,
  LogCabinError,
  PermissionError,
  UnsupportedError,
  UntrustedServerError,
} from "../errors.js";
import type { CallOptions, ClientOptions } from "../types.js";
import { parseHint, Search, type SearchOptions } from "./leader-search.js";
import { type Body, type Request, type RequestKind, type RequestOwner, SimpleRequest } from "./request.js";

export const MAX_WAITING_CALLS = 1_000_000;
const MAX_BODY_BYTES = MAX_PAYLOAD_BYTES - 6;
const MAX_LEARNED_ADDRESSES = 32;
const DEFAULT_TIMEOUT_MS = 30_000;
const RETRY_MS = 10;
/** A server that has stopped leading refuses its outstanding calls at once, and its refusals say what became of each. */
const DRAIN_MS = 20;
const FIRST_REPORT_MS = 1500;
const REPORT_PERIOD_MS = 30_000;

export function searchOptions(options: ClientOptions, wantsLeader: boolean): SearchOptions {
  const { clusterUuid, tls, connectTimeoutMs = 1000, heartbeatTimeoutMs: heartbeatMs = 500 } = options;
  try {
    const secureContext = tls && createSecureContext(secureContextOptions(tls));
    return { wantsLeader, clusterUuid, connectTimeoutMs, heartbeatMs, secureContext };
  } catch (cause) {
    const problem = (cause as Error).message;
    throw new InvalidArgumentError(`tls needs the contents of PEM files, with a matching key: ${problem}`, { cause });
  }
}

/** Carries requests to the leader, or to any one server, and sends them again, in order, until each is answered. */
export class Channel implements RequestOwner {
  readonly defaultTimeoutMs: number;
  readonly #seeds: readonly Address[];
  readonly #options: SearchOptions;
  readonly #onUnreachable: ClientOptions["onUnreachable"];
  /** Leaders that servers have named, which may outlive the seeds. */
  readonly #learned = new Map<string, Address>();
  readonly #pending = new Set<Request>();
  #connection: Connection | undefined;
  #connectedTo = "";
  /** The connection takes no more requests, and is about to be closed. */
  #draining = false;
  #search: Search | undefined;
  #timer: NodeJS.Timeout | undefined;
  #sendCount = 0;
  #closed = false;

  constructor(seeds: readonly Address[], options: ClientOptions, wantsLeader: boolean) {
    this.#seeds = seeds;
    this.#options = searchOptions(options, wantsLeader);
    this.#onUnreachable = options.onUnreachable;
    this.defaultTimeoutMs = options.timeoutMs ?? DEFAULT_TIMEOUT_MS;
  }

  call<Result>(
    kind: RequestKind,
    body: Body,
    interpret: (reply: Buffer) => Result,
    options: CallOptions = {},
  ): Promise<Result> {
    const request = new SimpleRequest(this, kind, options, body, interpret);
    this.submit(request);
    return request.promise;
  }

  submit(request: Request): void {
    if (this.#closed) {
      request.abandon(ClosedError, "the client is closed");
    } else if (this.#pending.size >= MAX_WAITING_CALLS) {
      request.abandon(LimitError, `${MAX_WAITING_CALLS} calls are waiting already; await some first`);
    } else {
      // An idle client does not keep its process alive.
      if (this.#pending.size === 0) this.#connection?.messages.socket.ref();
      this.#pending.add(request);
      if (!this.#connection) this.#startSearch();
      // While a retry is due, later requests wait behind it.
      else if (!this.#timer) this.#send(request, this.#connection);
    }
  }

  /** Takes back a request that has no attempt outstanding. */
  withdraw(request: Request): void {
    this.#pending.delete(request);
    if (this.#pending.size > 0) return;
    this.#connection?.messages.socket.unref();
    if (this.#search) this.#stopSearch();
  }

  close(): void {
    this.#closed = true;
    for (const request of this.#pending) request.abandon(ClosedError, "the client was closed");
    this.#stopSearch();
    this.#connection?.close();
  }

  explainDelay(): string {
    if (!this.#search) return `no answer from ${this.#connectedTo}`;
    return `cannot reach ${this.#options.wantsLeader ? "a leader" : "the server"}; tried\n${this.#search.explain()}`;
  }

  handleSettled(request: Request): void {
    this.withdraw(request);
  }

  handleReply(request: Request, status: number, body: Buffer): void {
    if (status === RpcStatus.ok) {
      try {
        request.receive(body);
      } catch (error) {
        request.inDoubt = true;
        if (error instanceof LogCabinError) request.fail(error);
        else request.abandon(LogCabinError, `${this.#connectedTo} sent a malformed reply`, error);
      }
      return;
    }
    const refusal = status === RpcStatus.serviceError ? tryDecode(client.ServiceError, body) : undefined;
    if (refusal?.errorCode === client.ServiceError.Code.NOT_LEADER) {
      request.inDoubt ||= !refusal.notApplied;
      this.#redirect(refusal);
    } else if (refusal?.errorCode === client.ServiceError.Code.PERMISSION_DENIED) {
      request.abandon(PermissionError, `permission denied: ${refusal.error}`);
    } else if (status === RpcStatus.invalidService && request.kind.service === Service.extended) {
      const features = "revisions, transactions, watches, leases, locks, status or backups";
      request.abandon(
        UnsupportedError,
        `this server does not support ${features}: ${this.#connectedTo} is a C++ LogCabin`,
      );
    } else {
      const problem = `${this.#connectedTo} answered with RPC status ${status}; is it an older release?`;
      request.abandon(UnsupportedError, `this server does not support the request: ${problem}`);
    }
  }

  #send(request: Request, connection: Connection): void {
    const body = request.encode();
    if (body.length > MAX_BODY_BYTES) {
      request.abandon(LimitError, `the request has ${body.length} bytes, and the limit is ${MAX_BODY_BYTES}`);
    } else if (!connection.closed) {
      request.connection = connection;
      request.sendNumber = ++this.#sendCount;
      request.callId = connection.call(request.kind.service, request.kind.opcode, body, request);
    }
  }

  #sendUnsent(connection: Connection): void {
    for (const request of this.#pending) if (!request.connection) this.#send(request, connection);
  }

  #redirect({ leaderHint, stillLeader }: client.ServiceError): void {
    const connection = this.#connection;
    if (!connection || this.#draining) return;
    if (stillLeader) {
      this.#timer ??= setTimeout(() => {
        this.#timer = undefined;
        this.#sendUnsent(connection);
      }, RETRY_MS);
      return;
    }
    for (const address of parseHint(leaderHint)) this.#learn(address);
    this.#draining = true;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => connection.close(), DRAIN_MS);
  }

  #learn({ host, port }: Address): void {
    this.#learned.set(formatAddress({ host, port }), { host, port });
    const [oldest = ""] = this.#learned.keys();
    if (this.#learned.size > MAX_LEARNED_ADDRESSES) this.#learned.delete(oldest);
  }

  #startSearch(): void {
    if (this.#search || this.#pending.size === 0) return;
    this.#search = new Search([...this.#seeds, ...this.#learned.values()], this.#options, {
      onFound: (connection, address) => this.#use(connection, address),
      onHopeless: () => {
        const explanation = this.explainDelay();
        for (const request of this.#pending) request.abandon(UntrustedServerError, explanation);
      },
    });
    const report = (): void => {
      this.#timer = setTimeout(report, REPORT_PERIOD_MS);
      this.#onUnreachable?.(this.explainDelay());
    };
    this.#timer = setTimeout(report, FIRST_REPORT_MS);
  }

  #stopSearch(): void {
    this.#search?.stop();
    this.#search = undefined;
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #use(connection: Connection, address: Address): void {
    this.#stopSearch();
    this.#learn(address);
    this.#connection = connection;
    this.#connectedTo = formatAddress(address);
    connection.onEnd = () => {
      this.#connection = undefined;
      this.#draining = false;
      this.#stopSearch();
      this.#startSearch();
    };
    this.#sendUnsent(connection);
  }
}
