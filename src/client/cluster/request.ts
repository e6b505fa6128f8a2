import type { Connection, ReplyListener } from "../../rpc/connection.js";
import { AbortError, type ErrorDetails, type LogCabinError, TimeoutError } from "../errors.js";
import { afterTimeout, onAbort } from "../timers.js";
import type { CallOptions } from "../types.js";

export interface RequestOwner {
  readonly defaultTimeoutMs: number;
  /** Why requests are waiting, for a timeout's message. */
  explainDelay(): string;
  handleReply(request: Request, status: number, body: Buffer): void;
  handleSettled(request: Request): void;
}

export type Body = Uint8Array | ((inDoubt: boolean) => Uint8Array);

export interface RequestKind {
  readonly service: number;
  readonly opcode: number;
  /** Whether it can change anything. */
  readonly writes: boolean;
}

/** One call, from when it is made until it settles, through any number of attempts. */
export abstract class Request<Result = unknown> implements ReplyListener {
  readonly kind: RequestKind;
  readonly promise: Promise<Result>;
  settled = false;
  /** An attempt ended without saying whether it took effect. */
  inDoubt = false;
  /** Set while an attempt awaits its reply. */
  connection: Connection | undefined;
  callId = 0;
  /** Orders attempts by when they were sent. */
  sendNumber = 0;
  readonly #owner: RequestOwner;
  #resolve!: (result: unknown) => void;
  #reject!: (error: unknown) => void;
  readonly #cancelTimer: (() => void) | undefined;
  readonly #cancelAbort: (() => void) | undefined;

  /** Throws if the signal is aborted already. */
  constructor(owner: RequestOwner, kind: RequestKind, { signal, timeoutMs = owner.defaultTimeoutMs }: CallOptions) {
    if (signal?.aborted) throw new AbortError("the call was aborted", { cause: signal.reason });
    this.#owner = owner;
    this.kind = kind;
    this.promise = new Promise((resolve, reject) => {
      this.#resolve = resolve as (result: unknown) => void;
      this.#reject = reject;
    });
    this.#cancelTimer = afterTimeout(timeoutMs, () =>
      this.abandon(TimeoutError, `timed out after ${timeoutMs} ms: ${owner.explainDelay()}`),
    );
    this.#cancelAbort =
      signal && onAbort(signal, () => this.abandon(AbortError, "the call was aborted", signal.reason));
  }

  /** The body of the next attempt. */
  abstract encode(): Uint8Array;
  /** Handles a reply whose RPC status is OK. What it throws fails the request. */
  abstract receive(body: Buffer): void;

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
  abandon(Kind: new (message: string, details: ErrorDetails) => LogCabinError, message: string, cause?: unknown): void {
    const mayHaveBeenApplied = this.kind.writes && (this.inDoubt || this.connection !== undefined);
    this.fail(new Kind(message, cause === undefined ? { mayHaveBeenApplied } : { mayHaveBeenApplied, cause }));
  }

  /** Runs once, just before the promise settles. */
  protected onSettled(): void {}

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
    options: CallOptions,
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
