// Results and failures as the two client services report them.
import { client, extended } from "../protocol/generated/messages.js";
import { encode } from "../protocol/values.js";
import { Failure, type FailureKind } from "../tree/failure.js";

const { Status } = client;

const STATUS: Readonly<Record<FailureKind, client.Status>> = {
  invalid: Status.INVALID_ARGUMENT,
  lookup: Status.LOOKUP_ERROR,
  type: Status.TYPE_ERROR,
  condition: Status.CONDITION_NOT_MET,
  limit: Status.LIMIT_EXCEEDED,
  session: Status.SESSION_EXPIRED,
  lease: Status.LEASE_EXPIRED,
};

export const SESSION_EXPIRED = new Failure(
  "session",
  "the session is unknown or has ended, or the reply to this command was already discarded",
);

export const NO_ROOM_FOR_REPLY = new Failure(
  "limit",
  "too many large replies are outstanding; send fewer such transactions at once",
);

export function statusOf({ kind }: Failure): client.Status {
  return STATUS[kind];
}

export function leaseGone(id: number): Failure {
  return new Failure("lease", `lease ${id} has ended, or was never granted to this identity`);
}

/** LogCabin's clients know no status for a limit. */
export function treeFailure({ kind, message }: Failure): client.TreeReply.$Properties {
  if (kind === "limit") return { status: Status.INVALID_ARGUMENT, error: message, limitExceeded: true };
  return { status: STATUS[kind], error: message };
}

/** The reply to a command that has run at the tree's present revision. */
export function outcomeOf(
  { revision }: { readonly revision: number },
  results: extended.Result.$Properties[] | Failure,
  ttl?: number,
): Buffer {
  if (results instanceof Failure) return failedOutcome(results, { revision });
  return encode(extended.Outcome, { status: Status.OK, revision, results, ttl });
}

export function failedOutcome({ kind, message }: Failure, details: extended.Outcome.$Properties = {}): Buffer {
  return encode(extended.Outcome, { ...details, status: STATUS[kind], error: message });
}
