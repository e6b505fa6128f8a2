export interface ErrorDetails {
  readonly mayHaveBeenApplied?: boolean;
  readonly failedCondition?: number | undefined;
  readonly failedOperation?: number | undefined;
  readonly revision?: number | undefined;
  readonly cause?: unknown;
}

/** The base of every error from this library. */
export class LogCabinError extends Error {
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
export class InvalidArgumentError extends LogCabinError {}
/** @internal An idempotency key was used with another body. To users it is an `InvalidArgumentError` like any other. */
export class KeyReusedError extends InvalidArgumentError {
  override name = "InvalidArgumentError";
}
/** The path, or a directory above it, does not exist. */
export class LookupError extends LogCabinError {}
/** A file stands where a directory is needed, or the other way round. */
export class WrongTypeError extends LogCabinError {}
/** A condition did not hold. */
export class ConditionError extends LogCabinError {}
/** The call passes one of the stated limits, or the tree is full. */
export class LimitError extends LogCabinError {}
/** The session ended while a command's outcome was in doubt. Later commands use a new session. */
export class SessionExpiredError extends LogCabinError {}
/** The lease has ended, or can no longer be relied on. */
export class LeaseExpiredError extends LogCabinError {}
/** The lock was released, or its entry was removed. */
export class LockLostError extends LogCabinError {}
/** A watch fell behind the history that the cluster keeps, or a walk lost its frozen view. Read afresh. */
export class HistoryLostError extends LogCabinError {}
/** The membership or the leader could not be changed. */
export class MembershipError extends LogCabinError {}
/** The certificate does not allow the call. */
export class PermissionError extends LogCabinError {}
/** The server lacks the feature, as a C++ LogCabin server does. */
export class UnsupportedError extends LogCabinError {}
/** Every server is in another cluster, or has a certificate that this client does not trust. */
export class UntrustedServerError extends LogCabinError {}
/** The time allowed ran out. The message says what was tried. */
export class TimeoutError extends LogCabinError {}
/** The call's signal was aborted. Its reason is the `cause`. */
export class AbortError extends LogCabinError {}
/** The client was closed. */
export class ClosedError extends LogCabinError {}

/** @internal For a call that was cut short after its first step had taken effect. */
export function throwAsPartlyDone(error: unknown): never {
  const Kind = [TimeoutError, AbortError, ClosedError].find((each) => error instanceof each);
  const { message, mayHaveBeenApplied, cause } = error as LogCabinError;
  throw Kind && !mayHaveBeenApplied ? new Kind(message, { mayHaveBeenApplied: true, cause }) : error;
}
