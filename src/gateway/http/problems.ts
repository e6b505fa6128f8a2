// Every error leaves as application/problem+json (RFC 9457).
import { type ServerResponse, STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import type { FastifyReply } from "fastify";
import { KeyReusedError, LogCabinError } from "../../client/errors.js";
import { toPrintableJson } from "../../text/printable.js";
import { MAX_HEADER_BYTES } from "../limits.js";

export const PROBLEM_TYPE = "application/problem+json";

const STATUSES: Readonly<Record<string, number>> = {
  InvalidArgumentError: 400,
  PermissionError: 403,
  LookupError: 404,
  WrongTypeError: 409,
  HistoryLostError: 410,
  LeaseExpiredError: 410,
  LockLostError: 410,
  ConditionError: 412,
  LimitError: 413,
  UnsupportedError: 501,
  UntrustedServerError: 502,
  TimeoutError: 503,
  SessionExpiredError: 503,
  AbortError: 503,
  ClosedError: 503,
};

interface Problem {
  readonly title: string | undefined;
  readonly status: number;
  readonly detail: string;
  readonly error: string;
  readonly mayHaveBeenApplied: boolean;
  readonly revision?: number | undefined;
  readonly failedCondition?: number | undefined;
  readonly failedOperation?: number | undefined;
}

/** An error of the library's, for which HTTP has a more exact status than its class gives. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    readonly error: LogCabinError,
    readonly headers: Readonly<Record<string, string>> = {},
  ) {
    super(error.message);
  }
}

export function isExpected(error: unknown): error is Refusal | LogCabinError {
  return error instanceof Refusal || error instanceof LogCabinError;
}

export function problemOf(thrown: Refusal | LogCabinError): Problem {
  const error = thrown instanceof Refusal ? thrown.error : thrown;
  const usual = error instanceof KeyReusedError ? 422 : (STATUSES[error.name] ?? 500);
  const status = thrown instanceof Refusal ? thrown.status : usual;
  const { message: detail, name, mayHaveBeenApplied, revision, failedCondition, failedOperation } = error;
  const title = STATUS_CODES[status];
  return { title, status, detail, error: name, mayHaveBeenApplied, revision, failedCondition, failedOperation };
}

export function sendProblem(reply: FastifyReply, error: Refusal | LogCabinError): void {
  const problem = problemOf(error);
  // Fastify would hang up on a refused body, and a client that is still sending would never see this answer.
  reply.removeHeader("connection");
  if (problem.status === 503) reply.header("retry-after", "1");
  if (error instanceof Refusal) reply.headers(error.headers);
  // As bytes, so that no charset is added to the type.
  reply
    .code(problem.status)
    .type(PROBLEM_TYPE)
    .send(Buffer.from(`${toPrintableJson(problem)}\n`));
}

/** Answers bytes that Node could not make a request of. The caller takes this for the `owed` answer, if there is one. */
export function refuseMalformed(
  { code }: NodeJS.ErrnoException,
  socket: Socket,
  owed: ServerResponse | undefined,
): void {
  const remedy = owed
    ? "does Content-Length count the body's bytes?"
    : "percent-encode spaces and other bytes in the URL";
  const mayHaveBeenApplied = owed !== undefined && owed.req.method !== "GET" && owed.req.method !== "HEAD";
  const [status, error, detail] =
    code === "HPE_HEADER_OVERFLOW"
      ? [431, "LimitError", `the URL and headers pass the limit of ${MAX_HEADER_BYTES} bytes`]
      : code === "ERR_HTTP_REQUEST_TIMEOUT"
        ? [408, "TimeoutError", "the request did not arrive in time"]
        : [400, "InvalidArgumentError", `this is not valid HTTP/1.1; ${remedy}`];
  const title = STATUS_CODES[status];
  const body = `${toPrintableJson({ title, status, detail, error, mayHaveBeenApplied })}\n`;
  const head = [`HTTP/1.1 ${status} ${title}`, `content-type: ${PROBLEM_TYPE}`, `content-length: ${body.length}`];
  if (socket.writable && !owed?.headersSent) socket.write(`${head.join("\r\n")}\r\nconnection: close\r\n\r\n${body}`);
  socket.destroy();
}
