import type { Cancel } from "../../platform/clock.js";
import { client } from "../../protocol/generated/messages.js";
import { MAX_PAYLOAD_BYTES } from "../../protocol/limits.js";
import { ExtendedOp, RpcStatus, Service } from "../../protocol/services.js";
import { tryDecode } from "../../protocol/values.js";
import { type Endpoint, formatAddress } from "../../rpc/address.js";
import type { Connection } from "../../rpc/connection.js";
import { REQUEST_HEADER_BYTES } from "../../rpc/message-socket.js";
import {
  ClosedError,
  LimitError,
  LogCabinError,
  PermissionError,
  UnsupportedError,
  UntrustedServerError,
} from "../errors.js";
import type { ClientOptions } from "../types.js";
import { encodeReadHere, followMembers, type Standing, type Target } from "./handshake.js";
import type { KnownCluster } from "./known-cluster.js";
import { CLASSIC_CLUSTER, type KnownServer } from "./known-server.js";
import {
  type Body,
  type Request,
  type RequestKind,
  type RequestOptions,
  type RequestOwner,
  SimpleRequest,
} from "./request.js";
import { ServerSearch } from "./server-search.js";

export const MAX_WAITING_CALLS = 1_000_000;
const MAX_BODY_BYTES = MAX_PAYLOAD_BYTES - REQUEST_HEADER_BYTES;
const RETRY_MS = 10;
/**
 * How long to keep the connection to a server that has stopped leading. It refuses all its outstanding calls at once,
 * and each refusal says whether that call may have been applied.
 */
const DRAIN_MS = 20;
const FIRST_REPORT_MS = 1500;
const REPORT_PERIOD_MS = 30_000;

const SOUGHT: Readonly<Record<Target, string>> = {
  leader: "a leader",
  member: "a member that has a leader",
  staleMember: "a member that can serve stale reads",
  server: "the server",
};

interface ChannelOptions extends Pick<ClientOptions, "onUnreachable"> {
  readonly target: Target;
}

/** Carries requests to one server of the kind wanted, and sends them again, in order, until each is answered. */
export class Channel implements RequestOwner {
  readonly cluster: KnownCluster;
  readonly #options: ChannelOptions;
  readonly #pending = new Set<Request>();
  /** Always of the known cluster, and not known to have lost anything that the client has seen. */
  #server: KnownServer | undefined;
  #connectedTo = "";
  /** The connection takes no more requests, and is about to be closed. */
  #draining = false;
  #search: ServerSearch | undefined;
  /** Cancels the channel's one timer: for a retry, for the end of draining, or for the next report of a search. */
  #cancelTimer: Cancel | undefined;
  /** The server answers this connection from no older revision than this. Infinite unless its reads are stale. */
  #leastRevision = Number.POSITIVE_INFINITY;
  #sendCount = 0;
  #closed = false;

  constructor(cluster: KnownCluster, options: ChannelOptions) {
    this.cluster = cluster;
    this.#options = options;
    cluster.onReplaced(() => this.#connection?.close("it is in a cluster that has been replaced"));
  }

  get #connection(): Connection | undefined {
    return this.#server?.connection;
  }

  /** Whether a call would be sent at once. */
  get isReady(): boolean {
    return this.#connection?.closed === false && !this.#cancelTimer;
  }

  get isSearching(): boolean {
    return this.#search !== undefined;
  }

  call<Result>(
    kind: RequestKind,
    body: Body,
    interpret: (reply: Buffer) => Result,
    options: RequestOptions = {},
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
      if (!this.#server) this.#startSearch();
      // While a retry is due, later requests wait behind it.
      else if (!this.#cancelTimer) this.#send(request, this.#server);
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
    return `cannot reach ${SOUGHT[this.#options.target]}; tried\n${this.#search.explain()}`;
  }

  handleSettled(request: Request): void {
    this.withdraw(request);
  }

  handleReply(request: Request, status: number, body: Buffer): void {
    if (status === RpcStatus.ok) {
      try {
        if (this.#noteRevision(request.kind.findRevision?.(body) ?? 0)) request.receive(body);
        else request.onLost();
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

  #send(request: Request, server: KnownServer): void {
    const { connection } = server;
    if (connection.closed || !request.mayGoTo(server)) return;
    const body = request.encode();
    if (body.length > MAX_BODY_BYTES) {
      request.abandon(LimitError, `the request has ${body.length} bytes, and the limit is ${MAX_BODY_BYTES}`);
    } else {
      this.#sendLeastRevision(connection);
      request.connection = connection;
      request.sendNumber = ++this.#sendCount;
      request.callId = connection.call(request.kind.service, request.kind.opcode, body, request);
    }
  }

  /**
   * Returns false, having hung up, if the server turns out to be in another timeline than the client. That takes a
   * server that a rollback left running. The search that follows decides which of the two to keep.
   */
  #noteRevision(revision: number): boolean {
    const [server, { timeline }] = [this.#server, this.cluster];
    if (!server || !timeline) return true;
    // A lower one may only be the echo of a watch's own position.
    if (revision > timeline.revisionSeen) server.reached(revision);
    if (timeline.isLostOn(server)) {
      server.connection.close("its log is not the one that this client has seen");
      return false;
    }
    timeline.extend(server, revision);
    this.#leastRevision = Math.max(this.#leastRevision, revision);
    return true;
  }

  /** Keeps a stale read from being older than what the client has seen through any connection. */
  #sendLeastRevision(connection: Connection): void {
    const { revisionSeen } = this.cluster;
    if (revisionSeen <= this.#leastRevision) return;
    this.#leastRevision = revisionSeen;
    connection
      .request(Service.extended, ExtendedOp.readHere, encodeReadHere(this.#options.target, revisionSeen))
      .catch(() => {});
  }

  #sendUnsent(server: KnownServer): void {
    for (const request of this.#pending) if (!request.connection) this.#send(request, server);
  }

  #setTimer(delayMs: number, task: () => void): void {
    this.#cancelTimer?.();
    this.#cancelTimer = this.cluster.platform.clock.after(delayMs, () => {
      this.#cancelTimer = undefined;
      task();
    });
  }

  #redirect({ stillLeader }: client.ServiceError): void {
    const server = this.#server;
    if (!server || this.#draining) return;
    this.#draining = !stillLeader;
    if (this.#draining) this.#setTimer(DRAIN_MS, () => server.connection.close());
    else if (!this.#cancelTimer) this.#setTimer(RETRY_MS, () => this.#sendUnsent(server));
  }

  #startSearch(): void {
    if (this.#search || this.#pending.size === 0) return;
    this.#search = new ServerSearch(this.cluster, this.#options.target, {
      onFound: (server, endpoint, standing) => this.#use(server, endpoint, standing),
      onHopeless: () => {
        const explanation = this.explainDelay();
        for (const request of this.#pending) request.abandon(UntrustedServerError, explanation);
      },
    });
    const report = (): void => {
      this.#setTimer(REPORT_PERIOD_MS, report);
      this.#options.onUnreachable?.(this.explainDelay());
    };
    this.#setTimer(FIRST_REPORT_MS, report);
  }

  #stopSearch(): void {
    this.#search?.stop();
    this.#search = undefined;
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
  }

  #use(server: KnownServer, endpoint: Endpoint, standing: Standing | undefined): void {
    const { connection } = server;
    // This comes first, because the listeners for a replaced cluster may make new calls, or abandon waiting ones.
    if (standing) this.cluster.enter(standing);
    this.#stopSearch();
    if (this.#closed) {
      connection.close();
      return;
    }
    this.#server = server;
    this.#connectedTo = formatAddress(endpoint);
    connection.onEnd = () => this.#lose();
    if (this.#pending.size === 0) connection.messages.socket.unref();
    const isStale = this.#options.target === "staleMember" && standing?.readsHere === true;
    this.#leastRevision = isStale ? 0 : Number.POSITIVE_INFINITY;
    if (standing && !isStale) this.cluster.reached();
    // A member that has no leader may not know the newest membership.
    const followsMembers = standing && !(isStale && this.cluster.members.length > 0);
    server.onStatus = (status) => {
      const { members } = status;
      this.cluster.ancestry.hear(status);
      if (this.#noteRevision(0) && followsMembers && members.length > 0) this.cluster.learnMembers(members);
    };
    if (followsMembers) followMembers(this.cluster, server);
    this.#sendUnsent(server);
  }

  #lose(): void {
    if (this.cluster.id === CLASSIC_CLUSTER && !this.#draining) this.#abandonListings();
    this.#server = undefined;
    this.#draining = false;
    this.#stopSearch();
    this.#startSearch();
  }

  /** A C++ server aborts when a listing outgrows a frame, and so would every leader that it was sent to again. */
  #abandonListings(): void {
    for (const request of this.#pending) {
      if (request.listing === undefined || !request.connection) continue;
      const event = `the C++ LogCabin server at ${this.#connectedTo} went away while listing ${JSON.stringify(request.listing)}`;
      const risk = "Those servers abort on a directory with over 1 MiB of names, so no other was asked";
      request.abandon(UnsupportedError, `${event}. ${risk}; try again only if the directory is smaller than that`);
    }
  }
}
