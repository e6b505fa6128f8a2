// A user's transaction, from its body to its results.
import { toNumber } from "../../protocol/values.js";
import { type Binding, limitsOf } from "../cluster/request.js";
import type { Session } from "../sessions/session.js";
import type { ChangeOptions, Condition, Transaction, TransactionResult, TreeOptions } from "../types.js";
import { bindConditions, bindLease } from "./origins.js";
import { decodeResult, encodeCondition, encodeOperation, runCommandV3, runTransaction } from "./transactions.js";

export function conditionsOf({ condition, conditions }: TreeOptions): readonly Condition[] {
  return condition === undefined || condition === null ? (conditions ?? []) : [condition, ...(conditions ?? [])];
}

export function hasKey(options: ChangeOptions): options is ChangeOptions & { idempotencyKey: string } {
  return typeof options.idempotencyKey === "string";
}

export async function transact(
  session: Session,
  directory: string,
  { conditions: own = [], operations = [] }: Transaction,
  options: ChangeOptions,
  alsoBoundTo: readonly Binding[] = [],
): Promise<TransactionResult> {
  const clusterId = session.channel.cluster.id;
  const conditions = [...own, ...conditionsOf(options)];
  const transaction = {
    conditions: conditions.map((condition) => encodeCondition(directory, condition)),
    operations: operations.map((operation) => encodeOperation(directory, operation)),
  };
  const leases = operations.flatMap((each) =>
    each.op === "write" && each.lease ? bindLease(each.lease, clusterId) : [],
  );
  const idempotencyKey = hasKey(options) ? Buffer.from(options.idempotencyKey) : undefined;
  // A repeat must get the first result, even if its lock has been released since.
  const limits = limitsOf(options, [
    ...bindConditions(conditions, clusterId, idempotencyKey !== undefined),
    ...leases,
    ...alsoBoundTo,
  ]);
  const withParents = operations.flatMap((each, at) => (each.op === "write" && each.parents ? at : []));
  const { revision, results } = await (idempotencyKey || withParents.length > 0
    ? runCommandV3(session, { transaction, withParents, idempotencyKey }, limits)
    : runTransaction(session, transaction, limits));
  return {
    revision: toNumber(revision),
    results: results.map((result, at) => decodeResult(operations[at]?.op, result)),
  };
}
