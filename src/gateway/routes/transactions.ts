import type { FastifyInstance } from "fastify";
import type { Path } from "../../client/types.js";
import { OPS, transactionFromJson, transactionResultJson } from "../../json/transaction.js";
import { MAX_PAGE_NAMES } from "../../protocol/limits.js";
import { readOnlyError } from "../http/guard.js";
import type { Services } from "../services.js";
import { commit, KEY_HEADER } from "./changes.js";
import {
  answers,
  CONTENTS_FIELDS,
  flag,
  headers,
  json,
  list,
  NAMES,
  object,
  PATH_FIELDS,
  REVISION,
  STALE_QUERY,
  STAT,
  textOrBytes,
  wholeNumber,
} from "./schemas.js";

const READING_OPS: readonly string[] = ["read", "stat", "list"];

const CONDITION = {
  description: "A path, and exactly one of `contents`, `exists` and `modified`.",
  ...object({
    ...PATH_FIELDS,
    ...CONTENTS_FIELDS,
    exists: flag("Whether something must be there."),
    modified: wholeNumber("The revision that last modified it, or 0 if nothing may be there."),
  }),
};

const OPERATION = {
  description: "An `op`, a path, and what that op takes: a write needs `contents`.",
  ...object(
    {
      op: { type: "string", enum: OPS },
      ...PATH_FIELDS,
      ...CONTENTS_FIELDS,
      parents: flag("For a write: also make the directories above the file."),
      lease: wholeNumber("For a write: the file vanishes when this lease ends.", 1),
      noLease: flag("For a write: take the file off the lease that it has."),
      ...textOrBytes("after", "For a list: the last name of the previous page."),
      limit: wholeNumber("For a list: the most names to give.", 1, MAX_PAGE_NAMES),
    },
    ["op"],
  ),
};

const RESULT = object({ ...CONTENTS_FIELDS, stat: STAT, names: NAMES, more: flag("Whether another page follows.") });
const ANSWER = object({ revision: REVISION, results: list(RESULT) }, ["revision", "results"]);

const RUN = {
  operationId: "runTransaction",
  summary: "Check every condition and perform every operation at one revision, or change nothing",
  querystring: object(STALE_QUERY),
  headers: headers(KEY_HEADER),
  body: object({ conditions: list(CONDITION), operations: list(OPERATION) }),
  response: answers({ 200: json("One result for each operation.", ANSWER) }, 404, 409, 410, 412, 413, 422),
};

/** As in a URL, `..` is a plain name. So a path that the gateway gave out names the same thing when it comes back. */
function withExactPath<Part extends { readonly path: Path }>(part: Part): Part {
  return typeof part.path === "string" && part.path.startsWith("/") ? { ...part, path: Buffer.from(part.path) } : part;
}

export function addTransactionRoute(
  app: FastifyInstance,
  { client, readOnly }: Pick<Services, "client" | "readOnly">,
): void {
  const config = { body: "json", mayOnlyRead: true } as const;
  app.post<{ Querystring: { stale?: boolean } }>(
    "/v1/transactions",
    { schema: RUN, config, attachValidation: true },
    async (request) => {
      // The reader that `logcabin txn` uses goes first, because it explains a mistake better than the schema can.
      const { conditions, operations } = transactionFromJson(request.body);
      if (request.validationError) throw request.validationError;
      // A request with an idempotency key counts as a change, because the cluster stores the key and the answer.
      const changes = "idempotency-key" in request.headers || operations.some(({ op }) => !READING_OPS.includes(op));
      if (readOnly && changes) throw readOnlyError();
      const transaction = { conditions: conditions.map(withExactPath), operations: operations.map(withExactPath) };
      return transactionResultJson(await commit(client, request, transaction, request.query.stale));
    },
  );
}
