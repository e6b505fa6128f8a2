export interface ErrorDetails {
  readonly mayHaveBeenApplied?: boolean;
  readonly failedCondition?: number | undefined;
  readonly failedOperation?: number | undefined;
  readonly revision?: number | undefined;
  readonly cause?: unknown;
}

/** The base of every error from this library. */
export class LogCabinError extends Error {
  /** Each class spells its name out, because a bundler may rename it. */
  static override readonly name: string = "LogCabinError";
  /** False when the call certainly changed nothing. When true, read to find out. */
  readonly mayHaveBeenApplied: boolean;
  /** In a transaction, the position (from 0) of the condition that did not hold. */
  readonly failedCondition: number | undefined;
  /** In a transaction, the position (from 0) of the operation that failed. */
  readonly failedOperation: number | undefined;
  /** The revision at which the cluster refused the call, where it says. */
  readonly revision: number | undefined;

  constructor(message: string, details: ErrorDetails = {}) {
    const suffix = details.mayHaveBeenApplied ? " (the change may have been applied)" : "";
    super(message + suffix, "cause" in details ? { cause: details.cause } : undefined);
    this.name = new.target.name;
    this.mayHaveBeenApplied = details.mayHaveBeenApplied ?? false;
    this.failedCondition = details.failedCondition;
    this.failedOperation = details.failedOperation;
    this.revision = details.revision;
  }
}

/** A path, address or option is malformed. */
export class InvalidArgumentError extends LogCabinError {
  static override readonly name: string = "InvalidArgumentError";
}
/** @internal An idempotency key was used with another body. To users it is an `InvalidArgumentError` like any other. */
export class KeyReusedError extends InvalidArgumentError {
  override name = "InvalidArgumentError";
}
/** @internal A watch was to start past the latest revision. To users it is an `InvalidArgumentError` like any other. */
export class FutureRevisionError extends InvalidArgumentError {
  override name = "InvalidArgumentError";
}
/** The path, or a directory above it, does not exist. */
export class LookupError extends LogCabinError {
  static override readonly name: string = "LookupError";
}
/** A file stands where a directory is needed, or the other way round. */
export class WrongTypeError extends LogCabinError {
  static override readonly name: string = "WrongTypeError";
}
/** A condition did not hold. */
export class ConditionError extends LogCabinError {
  static override readonly name: string = "ConditionError";
}
/** The call passes one of the stated limits, or the tree is full. */
export class LimitError extends LogCabinError {
  static override readonly name: string = "LimitError";
}
/** The session ended while a command's outcome was in doubt. Later commands use a new session. */
export class SessionExpiredError extends LogCabinError {
  static override readonly name: string = "SessionExpiredError";
}
/** The lease has ended, or can no longer be relied on. */
export class LeaseExpiredError extends LogCabinError {
  static override readonly name: string = "LeaseExpiredError";
}
/** The lock was released, or its entry was removed. */
export class LockLostError extends LogCabinError {
  static override readonly name: string = "LockLostError";
}
/** A watch fell behind the history that the cluster keeps, or a walk lost its frozen view. Read afresh. */
export class HistoryLostError extends LogCabinError {
  static override readonly name: string = "HistoryLostError";
}
/** The membership or the leader could not be changed. */
export class MembershipError extends LogCabinError {
  static override readonly name: string = "MembershipError";
}
/** The certificate does not allow the call. */
export class PermissionError extends LogCabinError {
  static override readonly name: string = "PermissionError";
}
/** The server lacks the feature, as a C++ LogCabin server does. */
export class UnsupportedError extends LogCabinError {
  static override readonly name: string = "UnsupportedError";
}
/** Every server is in another cluster, or has a certificate that this client does not trust. */
export class UntrustedServerError extends LogCabinError {
  static override readonly name: string = "UntrustedServerError";
}
/** The time allowed ran out. The message says what was tried. */
export class TimeoutError extends LogCabinError {
  static override readonly name: string = "TimeoutError";
}
/** The call's signal was aborted. Its reason is the `cause`. */
export class AbortError extends LogCabinError {
  static override readonly name: string = "AbortError";
}
/** The client was closed. */
export class ClosedError extends LogCabinError {
  static override readonly name: string = "ClosedError";
}

/** @internal For a call that was cut short after its first step had taken effect. */
export function throwAsPartlyDone(error: unknown): never {
  const Kind = [TimeoutError, AbortError, ClosedError].find((each) => error instanceof each);
  const { message, mayHaveBeenApplied, cause } = error as LogCabinError;
  throw Kind && !mayHaveBeenApplied ? new Kind(message, { mayHaveBeenApplied: true, cause }) : error;
}
