import { MIB } from "../../protocol/limits.js";
import type { Change } from "../../protocol/zookeeper/changes.js";
import type { Result } from "../../state/znodes/znodes.js";
import type { Credentials } from "./credentials.js";
import type { Query } from "./query.js";
import type { Relay, Sender } from "./relay.js";

/** Of the replies to the queries that are ahead of a sent change, which cannot be put off. */
const MAX_PROMISED_BYTES = 4 * MIB;

/** Either `query` is set, or `change` and `entry` are. */
export interface Request {
  readonly xid: number;
  readonly op: number;
  readonly bytes: number;
  readonly arrivedAt: number;
  readonly credentials: Credentials;
  readonly query: Query | undefined;
  readonly change: Change | undefined;
  readonly entry: Buffer | undefined;
  /** For a sync, until this member has caught up. */
  isWaiting: boolean;
  /** The relay's, once a change has been sent. */
  serial: number;
  promisedBytes: number;
}

export interface PipelineHost {
  readonly isOpen: boolean;
  /** While true, the client has yet to read what it has been sent. */
  readonly isBackedUp: boolean;
  /** If false, the host calls `advance` later. */
  mayAnswerNow(): boolean;
  costOf(request: Request): number;
  answer(request: Request, result: Result | undefined): void;
}

/**
 * Keeps one connection's requests in ZooKeeper's order. Changes go to the leader without waiting for one another. A query
 * between two of them is answered between their entries, so it sees the first and not the second.
 */
export class Pipeline implements Sender {
  bytes = 0;
  readonly #host: PipelineHost;
  readonly #relay: Relay;
  #requests: Request[] = [];
  /** The first that is unanswered, and the first that has not been considered for sending. */
  #head = 0;
  #unseen = 0;
  /** While this is not 0, the request at the head is a change that has been sent. */
  #sentCount = 0;
  #promisedBytes = 0;

  constructor(host: PipelineHost, relay: Relay) {
    this.#host = host;
    this.#relay = relay;
  }

  get length(): number {
    return this.#requests.length - this.#head;
  }

  /** The change that is to be applied next. */
  get awaited(): Request | undefined {
    return this.#sentCount > 0 ? this.#requests[this.#head] : undefined;
  }

  get oldestSerial(): number {
    return this.awaited?.serial ?? Number.POSITIVE_INFINITY;
  }

  /** Call `advance` afterwards. */
  add(request: Request): void {
    this.#requests.push(request);
    this.bytes += request.bytes;
  }

  /** Call it before the next entry is applied. */
  noteApplied(result: Result): void {
    const { awaited } = this;
    if (!awaited?.entry) return;
    if (--this.#sentCount === 0) this.#relay.forget(this);
    this.#answerHead(result);
    while (this.#sentCount > 0 && this.#requests[this.#head]?.query) this.#answerHead(undefined);
    this.#relay.release(awaited.entry.length);
    this.advance();
  }

  readonly advance = (): void => {
    const host = this.#host;
    while (host.isOpen && this.#requests[this.#head]?.query) {
      if (this.#requests[this.#head]?.isWaiting || host.isBackedUp || !host.mayAnswerNow()) return;
      this.#answerHead(undefined);
    }
    this.#unseen = Math.max(this.#unseen, this.#head);
    while (host.isOpen && this.#unseen < this.#requests.length && this.#pass(this.#requests[this.#unseen] as Request))
      this.#unseen++;
  };

  resend(): void {
    for (const request of this.#sent()) request.serial = this.#relay.send(request.entry as Buffer);
  }

  /** Returns the changes that may yet be applied. */
  abandon(): Request[] {
    const sent = this.#sent();
    [this.#requests, this.#head, this.#unseen, this.#sentCount, this.bytes] = [[], 0, 0, 0, 0];
    this.#relay.forget(this);
    for (const { entry } of sent) this.#relay.release(entry?.length ?? 0);
    return sent;
  }

  #sent(): Request[] {
    return this.#requests.slice(this.#head, this.#unseen).filter(({ entry }) => entry);
  }

  /** Sends a change, or undertakes to answer a query as soon as its turn comes. Returns false if that must wait. */
  #pass(request: Request): boolean {
    const { entry } = request;
    if (request.isWaiting || this.#host.isBackedUp || this.#promisedBytes > MAX_PROMISED_BYTES) return false;
    if (!entry) {
      request.promisedBytes = this.#host.costOf(request);
      this.#promisedBytes += request.promisedBytes;
      return true;
    }
    if (!this.#relay.hold(entry.length, this.advance)) return false;
    request.serial = this.#relay.send(entry);
    if (this.#sentCount++ === 0) this.#relay.follow(this);
    return true;
  }

  #answerHead(result: Result | undefined): void {
    const request = this.#requests[this.#head++] as Request;
    this.bytes -= request.bytes;
    this.#promisedBytes -= request.promisedBytes;
    if (2 * this.#head >= this.#requests.length) {
      this.#requests = this.#requests.slice(this.#head);
      this.#unseen = Math.max(0, this.#unseen - this.#head);
      this.#head = 0;
    }
    this.#host.answer(request, result);
  }
}
