// The commands that state machine version 3 adds.
import { createHash } from "node:crypto";
import { client, extended } from "../protocol/generated/messages.js";
import { KEY_LIFETIME_MS, MAX_KEYS, MAX_TOTAL_KEY_BYTES, MIB } from "../protocol/limits.js";
import { encode, fromByteString, isPresent, toByteString, toNumber } from "../protocol/values.js";
import { Failure, quote } from "../tree/failure.js";
import { exactlyOnce } from "./exactly-once.js";
import { changeLease } from "./extended-commands.js";
import { keyDeadline } from "./idempotency-keys.js";
import { joinQueue, leaveQueue } from "./lock-queues.js";
import { failedOutcome, leaseGone, NO_ROOM_FOR_REPLY, SESSION_EXPIRED } from "./outcomes.js";
import type { State } from "./state.js";
import { runTransaction } from "./transaction.js";

type CanKeep = (replyBytes: number) => boolean;

const status = client.Status.OK;
const NO_NUMBERS = { clientId: 0, firstOutstandingRpc: 0, rpcNumber: 0 };
const KEYS_USED_UP = new Failure(
  "limit",
  `no new idempotency key fits in the limit of ${MAX_KEYS} keys and ${MAX_TOTAL_KEY_BYTES / MIB} MiB of their results; ` +
    `each is kept for ${KEY_LIFETIME_MS / 60_000} minutes, so try again later`,
);

/** Of the transaction encoded afresh, so that it does not matter who sent it, or in which session. */
function digestOf({ transaction, withParents }: extended.CommandV3): string {
  const body = encode(extended.CommandV3, { exactlyOnce: NO_NUMBERS, transaction, withParents });
  return toByteString(createHash("sha256").update(body).digest());
}

function transact(state: State, { transaction, owner, withParents }: extended.CommandV3, canKeep: CanKeep): Buffer {
  return runTransaction(state, transaction ?? {}, owner, canKeep, new Set(withParents));
}

/** A failure is a result like any other, unless it is only that the session had no room for the reply. */
function transactOnce(state: State, command: extended.CommandV3, canKeep: CanKeep): Buffer {
  const { keys, tree, time } = state;
  const { revision } = tree;
  const { owner } = command;
  const key = toByteString(command.idempotencyKey);
  const digest = digestOf(command);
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
  const reply = transact(state, command, (bytes) => {
    hadRoom = canKeep(bytes);
    return hadRoom;
  });
  if (hadRoom) keys.add({ owner, key, digest, reply: toByteString(reply), revision, deadline: keyDeadline(time) });
  return reply;
}

function changeQueue(state: State, command: extended.CommandV3, place: extended.CommandV3.Place.$Properties): Buffer {
  const { tree, leases, time } = state;
  const { revision } = tree;
  const lease = toNumber(place.lease);
  if (!leases.find(lease, command.owner, time)) return failedOutcome(leaseGone(lease), { revision });
  const result = command.joinQueue ? joinQueue(tree, place) : leaveQueue(tree, place);
  if (result instanceof Failure) return failedOutcome(result, { revision });
  return encode(extended.Outcome, { status, revision, results: [result] });
}

function changeLeaseById(state: State, command: extended.CommandV3): Buffer {
  const { tree, leases, time } = state;
  const { revision } = tree;
  const mayActFor = command.byAdministrator ? leases.ownerOf(toNumber(command.revokeLease)) : undefined;
  const results = changeLease(state, command, mayActFor ?? command.owner);
  if (results instanceof Failure) return failedOutcome(results, { revision });
  const id = isPresent(command, "grantLease") ? revision : toNumber(command.renewLease);
  return encode(extended.Outcome, { status, revision, results, ttl: leases.find(id, command.owner, time)?.ttl });
}

export function applyCommandV3(state: State, command: extended.CommandV3): Buffer {
  const reply = exactlyOnce(state, command.exactlyOnce, command.owner, (session) => {
    const place = command.joinQueue ?? command.leaveQueue;
    if (place) return changeQueue(state, command, place);
    if (!command.transaction) return changeLeaseById(state, command);
    const run = isPresent(command, "idempotencyKey") ? transactOnce : transact;
    return run(state, command, (bytes) => state.sessions.hasRoomFor(session, bytes));
  });
  return reply ?? failedOutcome(SESSION_EXPIRED);
}
