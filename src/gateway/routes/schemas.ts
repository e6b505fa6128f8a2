// The JSON schemas that several routes share. They validate requests, and the OpenAPI document is made from them.
import { PROBLEM_TYPE } from "../http/problems.js";

export type Schema = Readonly<Record<string, unknown>>;

export function object(properties: Readonly<Record<string, Schema>>, required: readonly string[] = []): Schema {
  return { type: "object", properties, ...(required.length > 0 && { required }), additionalProperties: false };
}

/** Unlike `object`, it allows other keys. */
export function headers(properties: Readonly<Record<string, Schema>>): Schema {
  return { type: "object", properties };
}

export function list(items: Schema): Schema {
  return { type: "array", items };
}

export function text(description: string): Schema {
  return { type: "string", description };
}

export function flag(description: string): Schema {
  return { type: "boolean", description };
}

/** After a restore, revisions and lease ids are as long as the largest safe integer. */
export const MAX_DIGITS: number = String(Number.MAX_SAFE_INTEGER).length;
/** The pattern of a revision or a lease's id where it stands as text, in a header or a URL. */
export const POSITIVE_NUMBER: string = `[1-9][0-9]{0,${MAX_DIGITS - 1}}`;

/** Without a format, the clients that are generated from the document hold an integer in 32 bits. */
export function wholeNumber(description: string, minimum = 0, maximum: number = Number.MAX_SAFE_INTEGER): Schema {
  const range = maximum === Number.MAX_SAFE_INTEGER ? `of at least ${minimum}` : `from ${minimum} to ${maximum}`;
  const format = maximum >= 2 ** 31 && { format: "int64" };
  return { type: "integer", ...format, minimum, maximum, title: `a whole number ${range}`, description };
}

/** The two keys under which bytes may stand. */
export function textOrBytes(name: string, description: string): Record<string, Schema> {
  return {
    [name]: text(description),
    [`${name}Base64`]: { ...text(`Instead of \`${name}\`, for bytes that are not UTF-8.`), contentEncoding: "base64" },
  };
}

export const TREE_PATH: Schema = object(
  { path: text("The tree's path without its first slash, percent-encoded. A slash may be written as it is.") },
  ["path"],
);
export const PATH_FIELDS: Record<string, Schema> = textOrBytes("path", "An absolute path.");
export const CONTENTS_FIELDS: Record<string, Schema> = textOrBytes("contents", "A file's contents.");
export const REVISION: Schema = wholeNumber("The revision that the call saw or made.");
export const CHANGED: Schema = object({ revision: REVISION }, ["revision"]);

export const NAMES: Schema = {
  ...list({ oneOf: [{ type: "string" }, object({ nameBase64: text("A name that is not UTF-8.") }, ["nameBase64"])] }),
  description: "Directories, with a trailing slash, and then files; each group in byte order.",
};

export const STAT: Schema = object(
  {
    type: { type: "string", enum: ["file", "directory"] },
    size: wholeNumber("A file's bytes, or a directory's children."),
    created: wholeNumber("The revision that made it."),
    modified: wholeNumber("The revision that last changed it."),
    lease: wholeNumber("The lease that the file ends with.", 1),
  },
  ["type", "size", "created", "modified"],
);

export const PROBLEM: Schema = {
  $id: "Problem",
  ...object(
    {
      title: text("The status, in words."),
      status: { type: "integer" },
      detail: text("What went wrong, and what to do about it."),
      error: text("The client library's class of error, such as `ConditionError`."),
      mayHaveBeenApplied: flag("False when the request certainly changed nothing."),
      revision: wholeNumber("The revision at which the cluster refused."),
      failedCondition: wholeNumber("In a transaction, the position of the condition that did not hold."),
      failedOperation: wholeNumber("In a transaction, the position of the operation that failed."),
    },
    ["title", "status", "detail", "error", "mayHaveBeenApplied"],
  ),
};

const MEANINGS = {
  400: "The request is invalid.",
  404: "The path, or a directory above it, does not exist.",
  409: "A file stands where a directory is needed, or the other way round.",
  410: "The history is lost, or the lease has ended.",
  412: "A condition did not hold.",
  413: "The request passes a limit.",
  422: "The Idempotency-Key was used with another request.",
  423: "Another lease holds the lock.",
  503: "There is no leader, or the gateway is stopping.",
} as const;

/** A route's answers: the given ones, and the problems that are usual for it. */
export function answers(successes: Readonly<Record<number, Schema>>, ...statuses: (keyof typeof MEANINGS)[]): Schema {
  const problem = (description: string): Schema => ({
    description,
    content: { [PROBLEM_TYPE]: { schema: { $ref: "Problem#" } } },
  });
  const usual = ([400, ...statuses, 503] as const).map((status) => [status, problem(MEANINGS[status])]);
  return { ...successes, ...Object.fromEntries(usual), default: problem("Any other problem.") };
}

export function json(description: string, schema: Schema): Schema {
  return { description, ...schema };
}

export const NOT_MODIFIED: Schema = { description: "It has not changed.", type: "null" };

export const STALE_QUERY: Readonly<Record<string, Schema>> = {
  stale: flag("Read from any member, even when there is no leader. The data may be old; the answer says its revision."),
};
