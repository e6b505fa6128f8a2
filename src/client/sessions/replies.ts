// Turns the statuses in replies into results and typed errors.
import { client, extended } from "../../protocol/generated/messages.js";
import { isPresent, toNumber } from "../../protocol/values.js";
import {
  ConditionError,
  type ErrorDetails,
  HistoryLostError,
  InvalidArgumentError,
  KeyReusedError,
  LeaseExpiredError,
  LimitError,
  LogCabinError,
  LookupError,
  SessionExpiredError,
  UnsupportedError,
  WrongTypeError,
} from "../errors.js";

const { Status } = client;

const ERRORS: Partial<Record<client.Status, typeof LogCabinError>> = {
  [Status.INVALID_ARGUMENT]: InvalidArgumentError,
  [Status.LOOKUP_ERROR]: LookupError,
  [Status.TYPE_ERROR]: WrongTypeError,
  [Status.CONDITION_NOT_MET]: ConditionError,
  [Status.SESSION_EXPIRED]: SessionExpiredError,
  [Status.LIMIT_EXCEEDED]: LimitError,
  [Status.LEASE_EXPIRED]: LeaseExpiredError,
  [Status.HISTORY_LOST]: HistoryLostError,
};

const ERRORS_BY_REASON: Partial<Record<extended.Outcome.Reason, typeof LogCabinError>> = {
  [extended.Outcome.Reason.KEY_REUSED]: KeyReusedError,
  [extended.Outcome.Reason.VERSION_TOO_LOW]: UnsupportedError,
};

interface WithStatus {
  readonly status?: client.Status | null;
  readonly error?: string | null;
}

/**
 * A status that is absent, or that comes from a later release, decodes as the default, OK. So presence is checked too.
 */
function isOk(reply: WithStatus): boolean {
  return reply.status === Status.OK && isPresent(reply, "status");
}

function errorOf({ status, error }: WithStatus, details?: ErrorDetails): LogCabinError {
  const Kind = ERRORS[status ?? Status.UNKNOWN];
  if (Kind) return new Kind(error ?? "", details);
  return new LogCabinError(`the server gave an unknown status: ${error}`, { mayHaveBeenApplied: true });
}

export function checkStatus<Reply extends WithStatus>(reply: Reply): Reply {
  if (isOk(reply)) return reply;
  throw errorOf(reply);
}

export function checkTreeReply(reply: client.TreeReply.$Properties | null | undefined): client.TreeReply.$Properties {
  if (reply?.limitExceeded) throw new LimitError(reply.error ?? "");
  return checkStatus(reply ?? {});
}

export function decodeTreePage(body: Buffer): extended.TreePage {
  const page = extended.TreePage.decode(body);
  // A failed page has the same fields as a failed `Outcome`, so decoding it as one throws the right error.
  if (!isOk(page)) decodeOutcome(body);
  return page;
}

export function decodeOutcome(body: Buffer): extended.Outcome {
  const outcome = extended.Outcome.decode(body);
  if (isOk(outcome)) return outcome;
  const given = (field: "failedCondition" | "failedOperation" | "revision"): number | undefined =>
    isPresent(outcome, field) ? toNumber(outcome[field]) : undefined;
  const Kind = isPresent(outcome, "reason") ? ERRORS_BY_REASON[outcome.reason] : undefined;
  if (Kind) throw new Kind(outcome.error);
  throw errorOf(outcome, {
    failedCondition: given("failedCondition"),
    failedOperation: given("failedOperation"),
    revision: given("revision"),
  });
}
