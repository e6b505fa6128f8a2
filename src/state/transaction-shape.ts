// What can be said of a transaction without running it.
import { extended } from "../protocol/generated/messages.js";
import { MAX_TRANSACTION_CONDITIONS, MAX_TRANSACTION_OPERATIONS } from "../protocol/limits.js";
import { isWrite } from "../protocol/transactions.js";
import { camelCase } from "../protocol/values.js";
import { Failure } from "../tree/failure.js";
import type { AuditLine, Target } from "./commands/row.js";

type Transaction = extended.Transaction.$Properties;

export function targetsOf(transaction: Transaction | null | undefined): Target[] {
  return [...(transaction?.conditions ?? []), ...(transaction?.operations ?? [])];
}

export function checkTransactionSize({ conditions, operations }: Transaction): Failure | undefined {
  const tooMany = (items: unknown[] | null | undefined, limit: number, what: string): Failure | undefined =>
    items && items.length > limit
      ? new Failure("limit", `a transaction may have ${limit} ${what}, and this one has ${items.length}; split it`)
      : undefined;
  return (
    tooMany(conditions, MAX_TRANSACTION_CONDITIONS, "conditions") ??
    tooMany(operations, MAX_TRANSACTION_OPERATIONS, "operations")
  );
}

export function describeTransaction(transaction: Transaction, withReads: boolean): AuditLine {
  const steps = (transaction.operations ?? []).filter((step) => withReads || isWrite(step));
  const conditions = withReads ? (transaction.conditions ?? []) : [];
  const operations = [
    ...steps.map(({ kind }) => camelCase(extended.Operation.Kind[kind])),
    ...conditions.map(() => "condition"),
  ];
  const targets = [...steps, ...conditions];
  // The library sends a single call as a transaction when it has options that service 1 lacks.
  if (steps.length === 1) return { operation: operations[0] as string, targets };
  return { operation: "transaction", targets, details: { operations } };
}
