// What a request must satisfy before it is served. Nothing that fails here enters the log, and `apply` relies on that.
import { client, extended } from "../protocol/generated/messages.js";
import {
  MAX_KEY_BYTES,
  MAX_LEASE_TTL_MS,
  MAX_TRANSACTION_CONDITIONS,
  MAX_TRANSACTION_OPERATIONS,
  MIN_LEASE_TTL_MS,
} from "../protocol/limits.js";
import { isWrite } from "../protocol/transactions.js";
import { isPresent, toNumber, tryDecode } from "../protocol/values.js";
import { Failure } from "../tree/failure.js";

function count(a: unknown, b: unknown, c?: unknown, d?: unknown): number {
  return (a ? 1 : 0) + (b ? 1 : 0) + (c ? 1 : 0) + (d ? 1 : 0);
}

/** Larger numbers would be rounded, and two commands could then pass for one. */
function hasExactNumbers({ rpcNumber, firstOutstandingRpc }: client.ExactlyOnce.$Properties): boolean {
  return Math.max(toNumber(rpcNumber), toNumber(firstOutstandingRpc)) <= Number.MAX_SAFE_INTEGER;
}

/** Each of these returns undefined for an invalid request. */
export function parseClientCommand(body: Buffer): client.Command | undefined {
  const command = tryDecode(client.Command, body);
  if (!command || isPresent(command, "owner")) return undefined;
  const { openSession, closeSession, advanceVersion, tree } = command;
  if (count(openSession, closeSession, advanceVersion, tree) !== 1) return undefined;
  if (!tree) return command;
  const operations = count(tree.write, tree.makeDirectory, tree.removeFile, tree.removeDirectory);
  return operations === 1 && hasExactNumbers(tree.exactlyOnce) ? command : undefined;
}

export function parseClientQuery(body: Buffer): client.Query.ReadOnly.$Properties | undefined {
  const request = tryDecode(client.Query, body)?.tree;
  return request && count(request.read, request.listDirectory) === 1 ? request : undefined;
}

export function parseExtendedCommand(body: Buffer): extended.Command | undefined {
  const command = tryDecode(extended.Command, body);
  if (!command || isPresent(command, "owner") || !hasExactNumbers(command.exactlyOnce)) return undefined;
  const has = (field: keyof extended.Command): boolean => isPresent(command, field);
  return count(command.transaction, has("grantLease"), has("renewLease"), has("revokeLease")) === 1
    ? command
    : undefined;
}

export function parseCommandV3(body: Buffer): extended.CommandV3 | undefined {
  const command = tryDecode(extended.CommandV3, body);
  if (!command || !hasExactNumbers(command.exactlyOnce)) return undefined;
  const has = (field: keyof extended.CommandV3): boolean => isPresent(command, field);
  const { transaction, joinQueue, leaveQueue, withParents } = command;
  const kinds =
    count(transaction, joinQueue, leaveQueue) + count(has("grantLease"), has("renewLease"), has("revokeLease"));
  if (kinds !== 1 || has("owner") || has("byAdministrator") || (has("idempotencyKey") && !transaction))
    return undefined;
  const operations = transaction?.operations ?? [];
  const isWriteAt = (at: number): boolean => operations[at]?.kind === extended.Operation.Kind.WRITE;
  return withParents.length <= operations.length && withParents.every(isWriteAt) ? command : undefined;
}

export function parseExtendedQuery(body: Buffer): extended.Transaction | undefined {
  const transaction = tryDecode(extended.Transaction, body);
  return transaction?.operations.some(isWrite) ? undefined : transaction;
}

/** These refusals depend on the request alone, so a repeat of it is refused alike without a session's help. */
export function checkTransactionSize({
  conditions,
  operations,
}: extended.Transaction.$Properties): Failure | undefined {
  const tooMany = (items: unknown[] | null | undefined, limit: number, what: string): Failure | undefined =>
    items && items.length > limit
      ? new Failure("limit", `a transaction may have ${limit} ${what}, and this one has ${items.length}; split it`)
      : undefined;
  return (
    tooMany(conditions, MAX_TRANSACTION_CONDITIONS, "conditions") ??
    tooMany(operations, MAX_TRANSACTION_OPERATIONS, "operations")
  );
}

export function checkKeySize(command: extended.CommandV3): Failure | undefined {
  const { length } = command.idempotencyKey;
  if (!isPresent(command, "idempotencyKey") || (length > 0 && length <= MAX_KEY_BYTES)) return undefined;
  const problem = `an idempotency key must have from 1 to ${MAX_KEY_BYTES} bytes, and this one has ${length}`;
  return new Failure(length === 0 ? "invalid" : "limit", problem);
}

export function checkCommandLimits(command: Pick<extended.Command, "transaction" | "grantLease">): Failure | undefined {
  if (command.transaction) return checkTransactionSize(command.transaction);
  const ttl = toNumber(command.grantLease);
  if (!isPresent(command, "grantLease") || (ttl >= MIN_LEASE_TTL_MS && ttl <= MAX_LEASE_TTL_MS)) return undefined;
  return new Failure("limit", `a lease's time to live must be from ${MIN_LEASE_TTL_MS} ms to 30 days, not ${ttl} ms`);
}
