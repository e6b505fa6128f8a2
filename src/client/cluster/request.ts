import type { Cancel } from "../../platform/clock.js";
import type { Connection, ReplyListener } from "../../rpc/connection.js";
import { AbortError, type ErrorDetails, type LogCabinError, TimeoutError } from "../errors.js";
import { afterTimeout, onAbort } from "../signals.js";
import type { CallOptions } from "../types.js";
import type { KnownCluster } from "./known-cluster.js";
import type { RevisionFinder } from "./revisions.js";
import type { History, Timeline } from "./timeline.js";

export interface RequestOwner {
  readonly cluster: KnownCluster;
  /** Why requests are waiting, for a timeout's message. */
  explainDelay(): string;
  handleReply(request: Request, status: number, body: Buffer): void;
  handleSettled(request: Request): void;
}

type ErrorKind = new (message: string, details: ErrorDetails) => LogCabinError;

/**
 * Ties a request to one timeline. A lease id, a revision or a lock means something else in any other, such as after a
 * restore or a rollback, so the request fails rather than go there.
 */
export interface Binding {
  /** Undefined if the client had not reached a cluster yet. The request may then go to any. */
  readonly timeline: Timeline | undefined;
  readonly subject: string;
  /** What the request fails with in any other. */
  readonly Kind: ErrorKind;
  readonly failedCondition?: number;
}

export interface RequestOptions extends CallOptions {
  readonly bindings?: readonly Binding[] | undefined;
  /** The directory that the request lists, if it does. */
  readonly listing?: string | undefined;
}

export type Body = Uint8Array | ((inDoubt: boolean) => Uint8Array);

export interface RequestKind {
  readonly service: number;
  readonly opcode: number;
  /** Whether it can change anything. */
  readonly writes: boolean;
  /** Needed if its reply can show a revision, or an id that is one. */
  readonly findRevision?: RevisionFinder;
}

/** Takes from a user's options only what limits a call, and adds what the call is bound to. */
export function limitsOf(options: CallOptions | undefined, bindings?: readonly Binding[]): RequestOptions {
  return { timeoutMs: options?.timeoutMs, signal: options?.signal, bindings };
}

export function outlived(subject: string): string {
  return `${subject} is from a cluster that has since been replaced, by a restore, a rollback or a new bootstrap`;
}

/** One call, from when it is made until it settles, through any number of attempts. */
export abstract class Request<Result = unknown> implements ReplyListener {
  readonly kind: RequestKind;
  readonly promise: Promise<Result>;
  readonly listing: string | undefined;
  settled = false;
  /** An attempt ended without saying whether it took effect. */
  inDoubt = false;
  /** Set while an attempt awaits its reply. */
  connection: Connection | undefined;
  callId = 0;
  /** Orders attempts by when they were sent. */
  sendNumber = 0;
  readonly #owner: RequestOwner;
  readonly #bindings: readonly Binding[] | undefined;
  #resolve!: (result: unknown) => void;
  #reject!: (error: unknown) => void;
  readonly #signal: AbortSignal | undefined;
  readonly #timeoutMs: number;
  readonly #cancelTimer: Cancel | undefined;
  readonly #cancelAbort: Cancel | undefined;

  /** Throws if the signal is aborted already. */
  constructor(owner: RequestOwner, kind: RequestKind, options: RequestOptions) {
    const { cluster } = owner;
    const { signal, timeoutMs = cluster.defaultTimeoutMs } = options;
    if (signal?.aborted) throw new AbortError("the call was aborted", { cause: signal.reason });
    this.#owner = owner;
    this.kind = kind;
    this.listing = options.listing;
    this.#bindings = options.bindings;
    this.promise = new Promise((resolve, reject) => {
      this.#resolve = resolve as (result: unknown) => void;
      this.#reject = reject;
    });
    this.#signal = signal;
    this.#timeoutMs = timeoutMs;
    this.#cancelTimer = afterTimeout(cluster.platform.clock, timeoutMs, () => this.#timeOut());
    this.#cancelAbort = signal && onAbort(signal, () => this.#abort());
  }

  /** The body of the next attempt. */
  abstract encode(): Uint8Array;
  /** Handles a reply whose RPC status is OK. What it throws fails the request. */
  abstract receive(body: Buffer): void;

  /** Returns false, having taken the request off its channel, if it must not be sent to this server. */
  mayGoTo(server: History): boolean {
    const broken = this.#bindings?.find(({ timeline }) => timeline?.isValidOn(server) === false);
    if (!broken) return true;
    const { Kind, subject, failedCondition } = broken;
    const details = { mayHaveBeenApplied: this.kind.writes && this.inDoubt, failedCondition };
    this.fail(new Kind(outlived(subject), details));
    return false;
  }

  onReply(status: number, body: Buffer): void {
    this.connection = undefined;
    this.#owner.handleReply(this, status, body);
  }

  onLost(): void {
    this.connection = undefined;
    this.inDoubt = true;
  }

  succeed(result: Result): void {
    if (this.#settle()) this.#resolve(result);
  }

  fail(error: unknown): void {
    if (this.#settle()) this.#reject(error);
  }

  /** Fails without an answer from the state machine, so it must say whether the call may have taken effect. */
  abandon(Kind: ErrorKind, message: string, cause?: unknown): void {
    const mayHaveBeenApplied = this.kind.writes && (this.inDoubt || this.connection !== undefined);
    this.fail(new Kind(message, cause === undefined ? { mayHaveBeenApplied } : { mayHaveBeenApplied, cause }));
  }

  /** Its signal or its timer may be about to end it, behind those of other requests. This does so at once. */
  endIfGivenUp(waitedMs: number): void {
    if (this.#signal?.aborted) this.#abort();
    // Node's timers count whole milliseconds, so one can fire a little early.
    else if (this.#timeoutMs > 0 && waitedMs > this.#timeoutMs - 1) this.#timeOut();
  }

  /** Runs once, just before the promise settles. */
  protected onSettled(): void {}

  #abort(): void {
    this.abandon(AbortError, "the call was aborted", this.#signal?.reason);
  }

  #timeOut(): void {
    this.abandon(TimeoutError, `timed out after ${this.#timeoutMs} ms: ${this.#owner.explainDelay()}`);
  }

  #settle(): boolean {
    if (this.settled) return false;
    this.settled = true;
    this.#cancelTimer?.();
    this.#cancelAbort?.();
    this.connection?.forget(this.callId);
    this.#owner.handleSettled(this);
    this.onSettled();
    return true;
  }
}

/** A request whose reply is its result. Its body may depend on whether an earlier attempt is in doubt. */
export class SimpleRequest<Result> extends Request<Result> {
  readonly #body: Body;
  readonly #interpret: (body: Buffer) => Result;

  constructor(
    owner: RequestOwner,
    kind: RequestKind,
    options: RequestOptions,
    body: Body,
    interpret: (body: Buffer) => Result,
  ) {
    super(owner, kind, options);
    this.#body = body;
    this.#interpret = interpret;
  }

  encode(): Uint8Array {
    return typeof this.#body === "function" ? this.#body(this.inDoubt) : this.#body;
  }

  receive(body: Buffer): void {
    this.succeed(this.#interpret(body));
  }
}
