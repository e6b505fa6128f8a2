import type { Command } from "commander";
import { LogCabinError } from "../../client/errors.js";
import type { Transaction } from "../../client/types.js";
import { parseJsonDocument } from "../../json/input.js";
import { OPS, transactionFromJson, transactionResultJson } from "../../json/transaction.js";
import { MIB } from "../../protocol/limits.js";
import { readLines } from "../../text/lines.js";
import { printJson, readInput } from "../io.js";
import { UsageError } from "../run-program.js";
import { action, type GlobalOptions } from "./global-options.js";
import { readingTree } from "./with-tree.js";

/** JSON can take six characters for a byte, and UTF-16 two bytes for a character. */
const MAX_INPUT_BYTES = 16 * MIB;

const EXAMPLE = `
Example:
  {"conditions": [{"path": "/a", "contents": "old"}, {"path": "/b", "exists": false}, {"path": "/c", "modified": 42}],
   "operations": [{"op": "write", "path": "/b", "contents": "new"}, {"op": "removeFile", "path": "/a"}]}
The ops are ${OPS.join(", ")}.`;

export function parseTransaction(input: Buffer): Required<Transaction> {
  if (isBlank(input))
    throw new UsageError("the input is empty; `logcabin txn --help` shows how to write a transaction");
  return transactionFromJson(parseJsonDocument(input));
}

function isBlank(input: Buffer): boolean {
  for (const { text } of readLines(input)) if (text.trim() !== "") return false;
  return true;
}

async function txn(file: string | undefined, options: GlobalOptions & { idempotencyKey?: string }): Promise<void> {
  const { conditions = [], operations } = parseTransaction(await readInput(file, MAX_INPUT_BYTES));
  try {
    const result = await readingTree(options, (client, guard) =>
      client.transaction({ conditions, operations }, { ...guard, idempotencyKey: options.idempotencyKey }),
    );
    await printJson(transactionResultJson(result));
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
