// A user's transaction, from its body to its results.

import { extended } from "../../protocol/generated/messages.js";
import { isWrite } from "../../protocol/transactions.js";
import { encode, toNumber } from "../../protocol/values.js";
import { type Binding, limitsOf, type RequestOptions } from "../cluster/request.js";
import { InvalidArgumentError, WrongTypeError } from "../errors.js";
import type { Session } from "../sessions/session.js";
import { sharedLimits } from "../signals.js";
import type { ChangeOptions, Path, ReadOptions, Transaction, TransactionResult } from "../types.js";
import type { ClientParts } from "./client-parts.js";
import { bindConditions, bindLease, lostEntries } from "./origins.js";
import {
  conditionsOf,
  decodeResult,
  encodeCondition,
  encodeOperation,
  failureBytesOf,
  runCommandV3,
  runEnvelope,
  runTransaction,
} from "./transactions.js";

export function hasKey(options: ChangeOptions): options is ChangeOptions & { idempotencyKey: string } {
  return typeof options.idempotencyKey === "string";
}

/**
 * A lost lock's entry can linger, and its condition would then pass. Returns what is left of the limits. Entries'
 * names are never used twice, so this cannot remove another contender's.
 */
async function removeLostEntries(
  session: Session,
  paths: readonly Path[],
  { timeoutMs, signal, bindings }: RequestOptions,
): Promise<RequestOptions> {
  const { platform, defaultTimeoutMs } = session.channel.cluster;
  const { remaining } = sharedLimits(platform.clock, timeoutMs ?? defaultTimeoutMs, signal);
  const operations = paths.map((path) => encodeOperation("/", { op: "removeFile", path }));
  await runTransaction(session, { operations }, limitsOf(remaining(), bindings)).catch((error: unknown) => {
    // A directory has taken an entry's place, or a file its queue's, so the condition fails anyway.
    if (!(error instanceof WrongTypeError)) throw error;
  });
  return limitsOf(remaining(), bindings);
}

export async function transact(
  parts: ClientParts,
  directory: string,
  { conditions: own = [], operations = [] }: Transaction,
  options: ChangeOptions & ReadOptions,
  alsoBoundTo: readonly Binding[] = [],
): Promise<TransactionResult> {
  const { session, cluster } = parts;
  const timeline = cluster.timeline;
  const conditions = [...own, ...conditionsOf(options)];
  const transaction = {
    conditions: conditions.map((condition) => encodeCondition(directory, condition)),
    operations: operations.map((operation) => encodeOperation(directory, operation)),
  };
  const leases = operations.flatMap((each) =>
    each.op === "write" && each.lease ? bindLease(each.lease, timeline) : [],
  );
  const idempotencyKey = hasKey(options) ? Buffer.from(options.idempotencyKey) : undefined;
  if (options.stale && (idempotencyKey || transaction.operations.some(isWrite))) {
    throw new InvalidArgumentError(
      "stale is for reads; a transaction that writes, or has a key, goes through the leader",
    );
  }
  // A repeat must get the first result, even if its lock has been released since.
  let limits = limitsOf(options, [
    ...bindConditions(conditions, timeline, idempotencyKey !== undefined),
    ...leases,
    ...alsoBoundTo,
  ]);
  const lost = idempotencyKey ? lostEntries(conditions) : [];
  if (lost.length > 0) limits = await removeLostEntries(session, lost, limits);
  const withParents = operations.flatMap((each, at) => (each.op === "write" && each.parents ? at : []));
  const withoutLease = operations.flatMap((each, at) => (each.op === "write" && each.noLease ? at : []));
  // In the oldest format that can say it, so that it works as early in an upgrade as it can.
  const send = (): Promise<extended.Outcome> => {
    const keyed = { transaction, withParents, idempotencyKey };
    if (withoutLease.length > 0) {
      const body = encode(extended.KeyedTransaction, { ...keyed, withoutLease });
      return runEnvelope(
        session,
        { kind: "transaction", body },
        { ...limits, failureBytes: failureBytesOf(transaction) },
      );
    }
    if (idempotencyKey || withParents.length > 0) return runCommandV3(session, keyed, limits);
    return runTransaction(session, transaction, limits, parts.readerFor(options));
  };
  const { revision, results } = await send();
  return {
    revision: toNumber(revision),
    results: results.map((result, at) => decodeResult(operations[at]?.op, result)),
  };
}
