// What --detailed-exit-codes makes of a failure.
import {
  ConditionError,
  LeaseExpiredError,
  LogCabinError,
  LookupError,
  PermissionError,
  SessionExpiredError,
  TimeoutError,
  UntrustedServerError,
} from "../client/errors.js";

/**
 * These come from sysexits.h, so they rarely clash with the status of a command that `lock` runs. 75 is left out,
 * because `lock` uses it for a lost lock.
 */
export const DETAILED = {
  other: 1,
  conditionFailed: 65,
  missing: 66,
  unavailable: 69,
  lockHeld: 73,
  mayHaveBeenApplied: 74,
  denied: 77,
} as const;

export const DETAILED_HELP: string = [
  `exit with ${DETAILED.conditionFailed} for a failed condition, ${DETAILED.missing} for a missing path or lease,`,
  `${DETAILED.unavailable} for an unavailable cluster, ${DETAILED.lockHeld} for a held lock,`,
  `${DETAILED.mayHaveBeenApplied} if a change may have been applied, and ${DETAILED.denied} when denied`,
].join(" ");

/** A failure whose status only the command can tell. */
export class CommandFailure extends Error {
  readonly detailedStatus: number;

  constructor(message: string, detailedStatus: number) {
    super(message);
    this.detailedStatus = detailedStatus;
  }
}

/**
 * Rethrows the failure of a step that only prepares, such as granting a lease. Even if that step was applied, the
 * command has changed nothing, so its status must not say that it may have.
 */
export function failedToPrepare(error: unknown): never {
  throw error instanceof LogCabinError ? new CommandFailure(error.message, statusOfKind(error)) : error;
}

function statusOfKind(error: LogCabinError): number {
  if (error instanceof ConditionError) return DETAILED.conditionFailed;
  if (error instanceof LookupError || error instanceof LeaseExpiredError) return DETAILED.missing;
  if (error instanceof TimeoutError || error instanceof SessionExpiredError) return DETAILED.unavailable;
  if (error instanceof PermissionError || error instanceof UntrustedServerError) return DETAILED.denied;
  return DETAILED.other;
}

/** An error that rewords another keeps its status, by naming it as its cause. */
export function detailedStatusOf(error: unknown): number {
  if (error instanceof CommandFailure) return error.detailedStatus;
  if (error instanceof LogCabinError)
    return error.mayHaveBeenApplied ? DETAILED.mayHaveBeenApplied : statusOfKind(error);
  return error instanceof Error ? detailedStatusOf(error.cause) : DETAILED.other;
}
