// A transaction and its answer, as `logcabin txn` and the gateway read and write them.
import { pathToText } from "../client/paths.js";
import type { Condition, Operation, OperationResult, TransactionResult } from "../client/types.js";
import { JsonObject } from "./input.js";
import { jsonField, nameJson } from "./output.js";

const PATH_KEYS = ["path", "pathBase64"];
const CONTENTS_KEYS = ["contents", "contentsBase64"];
export const OPS = ["read", "stat", "list", "write", "makeDirectory", "removeFile", "removeDirectory"] as const;
const OWN_KEYS: Partial<Record<Operation["op"], string[]>> = {
  write: [...CONTENTS_KEYS, "lease", "noLease", "parents"],
  list: ["after", "afterBase64", "limit"],
};

function parseCondition(value: unknown, position: number): Condition {
  const json = new JsonObject(value, `conditions[${position}]`, [...PATH_KEYS, ...CONTENTS_KEYS, "exists", "modified"]);
  const path = json.textOrBytes("path");
  if (["contents", "exists", "modified"].filter((key) => json.has(key)).length !== 1) {
    json.refuse('give exactly one of "contents", "exists" and "modified"');
  }
  if (json.has("exists")) return { path, exists: json.boolean("exists") };
  if (json.has("modified")) return { path, modified: json.wholeNumber("modified") };
  return { path, contents: json.textOrBytes("contents") };
}

function parseOperation(value: unknown, position: number): Operation {
  const place = `operations[${position}]`;
  const op = new JsonObject(value, place, ["op", ...PATH_KEYS, ...Object.values(OWN_KEYS).flat()]).oneOf("op", OPS);
  const json = new JsonObject(value, place, ["op", ...PATH_KEYS, ...(OWN_KEYS[op] ?? [])]);
  const path = json.textOrBytes("path");
  const number = (key: string): number | undefined => (json.has(key) ? json.wholeNumber(key) : undefined);
  const flag = (key: string): boolean | undefined => (json.has(key) ? json.boolean(key) : undefined);
  if (op === "write") {
    const contents = json.textOrBytes("contents");
    return { op, path, contents, lease: number("lease"), noLease: flag("noLease"), parents: flag("parents") };
  }
  if (op === "list")
    return {
      op,
      path,
      after: json.has("after") ? pathToText(Buffer.from(json.textOrBytes("after"))) : undefined,
      limit: number("limit"),
    };
  return { op, path };
}

export function transactionFromJson(value: unknown): { conditions: Condition[]; operations: Operation[] } {
  const json = new JsonObject(value, "the transaction", ["conditions", "operations"]);
  return {
    conditions: json.array("conditions").map(parseCondition),
    operations: json.array("operations").map(parseOperation),
  };
}

function resultJson({ contents, names, ...rest }: OperationResult): object {
  return { ...(contents && jsonField("contents", contents)), names: names?.map(nameJson), ...rest };
}

export function transactionResultJson({ revision, results }: TransactionResult): object {
  return { revision, results: results.map(resultJson) };
}
