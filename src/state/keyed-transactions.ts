// A transaction as a command, which may have an idempotency key.
import { createHash } from "node:crypto";
import { extended } from "../protocol/generated/messages.js";
import { KEY_LIFETIME_MS, MAX_KEY_BYTES, MAX_KEYS, MAX_TOTAL_KEY_BYTES, MIB } from "../protocol/limits.js";
import { encode, fromByteString, isPresent, toByteString, toNumber } from "../protocol/values.js";
import { Failure, quote } from "../tree/failure.js";
import type { Sender } from "./commands/row.js";
import { keyDeadline } from "./idempotency-keys.js";
import { failedOutcome, NO_ROOM_FOR_REPLY } from "./outcomes.js";
import type { Session } from "./sessions.js";
import type { State } from "./state.js";
import { runTransaction } from "./transaction.js";

type Body = extended.KeyedTransaction.$Properties;
type CanKeep = (replyBytes: number) => boolean;

const NO_NUMBERS = { clientId: 0, firstOutstandingRpc: 0, rpcNumber: 0 };
const KEYS_USED_UP = new Failure(
  "limit",
  `no new idempotency key fits in the limit of ${MAX_KEYS} keys and ${MAX_TOTAL_KEY_BYTES / MIB} MiB of their results; ` +
    `each is kept for ${KEY_LIFETIME_MS / 60_000} minutes, so try again later`,
);

/** Of the transaction encoded afresh, so that it does not matter who sent it, or in which session or format. */
function digestOf({ transaction, withParents, withoutLease }: Body): string {
  const bytes = encode(extended.CommandV3, { exactlyOnce: NO_NUMBERS, transaction, withParents });
  const newerFields = encode(extended.KeyedTransaction, { withoutLease });
  return toByteString(createHash("sha256").update(bytes).update(newerFields).digest());
}

function run(state: State, { transaction, withParents, withoutLease }: Body, owner: string, canKeep: CanKeep): Buffer {
  return runTransaction(
    state,
    transaction ?? {},
    owner,
    canKeep,
    withParents?.length ? new Set(withParents) : undefined,
    withoutLease?.length ? new Set(withoutLease) : undefined,
  );
}

/** A failure is a result like any other, unless it is only that the session had no room for the reply. */
function runOnce(state: State, body: Body, owner: string, canKeep: CanKeep): Buffer {
  const { keys, tree, time } = state;
  const { revision } = tree;
  const key = toByteString(body.idempotencyKey);
  const digest = digestOf(body);
  const first = keys.find(owner, key);
  if (first?.digest === digest) {
    return canKeep(first.reply.length) ? fromByteString(first.reply) : failedOutcome(NO_ROOM_FOR_REPLY, { revision });
  }
  if (first) {
    const problem = `the idempotency key ${quote(key)} was used for another request; give each request its own key`;
    return failedOutcome(new Failure("invalid", problem), { revision, reason: extended.Outcome.Reason.KEY_REUSED });
  }
  if (keys.isFull) return failedOutcome(KEYS_USED_UP, { revision });
  let hadRoom = true;
  const reply = run(state, body, owner, (bytes) => {
    hadRoom = canKeep(bytes);
    return hadRoom;
  });
  if (hadRoom) keys.add({ owner, key, digest, reply: toByteString(reply), revision, deadline: keyDeadline(time) });
  return reply;
}

export function transact(state: State, body: Body, { owner }: Sender, session: Session | undefined): Buffer {
  const canKeep: CanKeep = (bytes) => session !== undefined && state.sessions.hasRoomFor(session, bytes);
  return (isPresent(body, "idempotencyKey") ? runOnce : run)(state, body, owner, canKeep);
}

export function hasOptionsOnlyForWrites({ transaction, withParents, withoutLease }: Body): boolean {
  const operations = transaction?.operations ?? [];
  const isWriteAt = (at: number): boolean => operations[at]?.kind === extended.Operation.Kind.WRITE;
  const isUnleasedWriteAt = (at: number): boolean => isWriteAt(at) && toNumber(operations[at]?.lease) === 0;
  return (
    (!withParents || (withParents.length <= operations.length && withParents.every(isWriteAt))) &&
    (!withoutLease || (withoutLease.length <= operations.length && withoutLease.every(isUnleasedWriteAt)))
  );
}

export function checkKeySize(body: Body): Failure | undefined {
  const length = body.idempotencyKey?.length ?? 0;
  if (!isPresent(body, "idempotencyKey") || (length > 0 && length <= MAX_KEY_BYTES)) return undefined;
  const problem = `an idempotency key must have from 1 to ${MAX_KEY_BYTES} bytes, and this one has ${length}`;
  return new Failure(length === 0 ? "invalid" : "limit", problem);
}
