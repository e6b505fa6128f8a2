import type { Command } from "commander";
import { LogCabinError } from "../../client/errors.js";
import { pathToBytes, pathToText } from "../../client/paths.js";
import type { Condition, Operation, OperationResult, Transaction } from "../../client/types.js";
import { MIB } from "../../protocol/limits.js";
import { readLines } from "../../text/lines.js";
import { jsonField, printJson, readInput } from "../io.js";
import { JsonObject, parseJson } from "../json-input.js";
import { UsageError } from "../run-program.js";
import { action, type GlobalOptions } from "./global-options.js";
import { withTree } from "./with-tree.js";

/** JSON can take six characters for a byte, and UTF-16 two bytes for a character. */
const MAX_INPUT_BYTES = 16 * MIB;
const PATH_KEYS = ["path", "pathBase64"];
const CONTENTS_KEYS = ["contents", "contentsBase64"];
const OPS = ["read", "stat", "list", "write", "makeDirectory", "removeFile", "removeDirectory"] as const;
const OWN_KEYS: Partial<Record<Operation["op"], string[]>> = {
  write: [...CONTENTS_KEYS, "lease", "parents"],
  list: ["after", "afterBase64", "limit"],
};

const EXAMPLE = `
Example:
  {"conditions": [{"path": "/a", "contents": "old"}, {"path": "/b", "exists": false}, {"path": "/c", "modified": 42}],
   "operations": [{"op": "write", "path": "/b", "contents": "new"}, {"op": "removeFile", "path": "/a"}]}
The ops are ${OPS.join(", ")}.`;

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
  const parents = json.has("parents") ? json.boolean("parents") : undefined;
  if (op === "write") return { op, path, contents: json.textOrBytes("contents"), lease: number("lease"), parents };
  if (op === "list")
    return {
      op,
      path,
      after: json.has("after") ? pathToText(Buffer.from(json.textOrBytes("after"))) : undefined,
      limit: number("limit"),
    };
  return { op, path };
}

export function parseTransaction(input: Buffer): Required<Transaction> {
  const lines = [...readLines(input)];
  const malformed = lines.find(({ wellFormed }) => !wellFormed);
  if (malformed) throw new UsageError(`line ${malformed.number}: this is not UTF-8 or UTF-16; save the file as UTF-8`);
  if (lines.every(({ text }) => text.trim() === "")) {
    throw new UsageError("the input is empty; `logcabin txn --help` shows how to write a transaction");
  }
  const value = parseJson(lines.map(({ text }) => text).join("\n"), 1);
  const json = new JsonObject(value, "the transaction", ["conditions", "operations"]);
  return {
    conditions: json.array("conditions").map(parseCondition),
    operations: json.array("operations").map(parseOperation),
  };
}

function resultJson({ contents, names, ...rest }: OperationResult): object {
  const nameJson = (name: string): string | object => {
    const field = jsonField("name", pathToBytes(name));
    return field.name ?? field;
  };
  return { ...(contents && jsonField("contents", contents)), names: names?.map(nameJson), ...rest };
}

async function txn(file: string | undefined, options: GlobalOptions & { idempotencyKey?: string }): Promise<void> {
  const { conditions = [], operations } = parseTransaction(await readInput(file, MAX_INPUT_BYTES));
  try {
    const { revision, results } = await withTree(options, (client, guard) =>
      client.transaction({ conditions, operations }, { ...guard, idempotencyKey: options.idempotencyKey }),
    );
    await printJson({ revision, results: results.map(resultJson) });
  } catch (error) {
    if (!(error instanceof LogCabinError)) throw error;
    const { failedCondition, failedOperation, revision, message } = error;
    if (failedCondition === undefined && failedOperation === undefined) throw error;
    if (options.json) await printJson({ error: message, revision, failedCondition, failedOperation });
    let culprit = failedCondition === undefined ? `operations[${failedOperation}]` : `conditions[${failedCondition}]`;
    if (failedCondition !== undefined && failedCondition >= conditions.length) culprit = "--condition";
    throw new UsageError(`${culprit} failed, so nothing changed: ${message}`, { cause: error });
  }
}

export function addTransactionCommand(program: Command): void {
  program
    .command("txn [file]")
    .description("run a transaction, read as JSON from the file or stdin")
    .option(
      "--idempotency-key <key>",
      "for ten minutes, a repeat with this key gets the first result and changes nothing",
    )
    .addHelpText("after", EXAMPLE)
    .action(action(txn));
}
