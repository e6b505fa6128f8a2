// Service 5's commands.
import { client, extended } from "../protocol/generated/messages.js";
import { MAX_LEASES } from "../protocol/limits.js";
import { encode, isPresent, toNumber } from "../protocol/values.js";
import { Failure } from "../tree/failure.js";
import { splitPath } from "../tree/path.js";
import { exactlyOnce } from "./exactly-once.js";
import type { Lease } from "./leases.js";
import { failedOutcome, leaseGone, SESSION_EXPIRED } from "./outcomes.js";
import type { State } from "./state.js";
import { runTransaction } from "./transaction.js";

/** Returns how many files went with it. */
export function endLease({ tree, leases }: State, lease: Lease): number {
  const paths = tree.leasedPaths(lease.id);
  for (const path of paths) tree.removeFile(splitPath(path));
  leases.remove(lease);
  return paths.length;
}

function changeLease(state: State, command: extended.Command): Failure | undefined {
  const { tree, leases, time } = state;
  const { owner } = command;
  if (isPresent(command, "grantLease")) {
    if (leases.count >= MAX_LEASES) {
      return new Failure("limit", `${MAX_LEASES} leases are alive, which is the limit; revoke some, or share one`);
    }
    const ttl = toNumber(command.grantLease);
    leases.put({ id: tree.revision, owner, ttl, deadline: time + ttl });
    return undefined;
  }
  const renewing = isPresent(command, "renewLease");
  const id = toNumber(renewing ? command.renewLease : command.revokeLease);
  const lease = leases.find(id, owner, time);
  if (!lease) return leaseGone(id);
  if (renewing) leases.put({ ...lease, deadline: time + lease.ttl });
  else endLease(state, lease);
  return undefined;
}

export function applyExtendedCommand(state: State, command: extended.Command): Buffer {
  const { transaction, owner } = command;
  const { revision } = state.tree;
  const reply = exactlyOnce(state, command.exactlyOnce, owner, (session) => {
    if (transaction)
      return runTransaction(state, transaction, owner, (bytes) => state.sessions.hasRoomFor(session, bytes));
    const failure = changeLease(state, command);
    if (failure) return failedOutcome(failure, { revision });
    return encode(extended.Outcome, { status: client.Status.OK, revision });
  });
  return reply ?? failedOutcome(SESSION_EXPIRED);
}
