// A user's transaction, from its body to its results.

import { isWrite } from "../../protocol/transactions.js";
import { toNumber } from "../../protocol/values.js";
import { type Binding, limitsOf } from "../cluster/request.js";
import { InvalidArgumentError } from "../errors.js";
import type { ChangeOptions, ReadOptions, Transaction, TransactionResult } from "../types.js";
import type { ClientParts } from "./client-parts.js";
import { bindConditions, bindLease } from "./origins.js";
import {
  conditionsOf,
  decodeResult,
  encodeCondition,
  encodeOperation,
  runCommandV3,
  runTransaction,
} from "./transactions.js";

export function hasKey(options: ChangeOptions): options is ChangeOptions & { idempotencyKey: string } {
  return typeof options.idempotencyKey === "string";
}

export async function transact(
  parts: ClientParts,
  directory: string,
  { conditions: own = [], operations = [] }: Transaction,
  options: ChangeOptions & ReadOptions,
  alsoBoundTo: readonly Binding[] = [],
): Promise<TransactionResult> {
  const { session, cluster } = parts;
  const clusterId = cluster.id;
  const conditions = [...own, ...conditionsOf(options)];
  const transaction = {
    conditions: conditions.map((condition) => encodeCondition(directory, condition)),
    operations: operations.map((operation) => encodeOperation(directory, operation)),
  };
  const leases = operations.flatMap((each) =>
    each.op === "write" && each.lease ? bindLease(each.lease, clusterId) : [],
  );
  const idempotencyKey = hasKey(options) ? Buffer.from(options.idempotencyKey) : undefined;
  if (options.stale && (idempotencyKey || transaction.operations.some(isWrite))) {
    throw new InvalidArgumentError(
      "stale is for reads; a transaction that writes, or has a key, goes through the leader",
    );
  }
  // A repeat must get the first result, even if its lock has been released since.
  const limits = limitsOf(options, [
    ...bindConditions(conditions, clusterId, idempotencyKey !== undefined),
    ...leases,
    ...alsoBoundTo,
  ]);
  const withParents = operations.flatMap((each, at) => (each.op === "write" && each.parents ? at : []));
  const { revision, results } = await (idempotencyKey || withParents.length > 0
    ? runCommandV3(session, { transaction, withParents, idempotencyKey }, limits)
    : runTransaction(session, transaction, limits, parts.readerFor(options)));
  return {
    revision: toNumber(revision),
    results: results.map((result, at) => decodeResult(operations[at]?.op, result)),
  };
}
