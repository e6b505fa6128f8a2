// Service 5's commands.
import { client, extended } from "../protocol/generated/messages.js";
import { MAX_LEASES } from "../protocol/limits.js";
import { encode, isPresent, toNumber } from "../protocol/values.js";
import { Failure } from "../tree/failure.js";
import { exactlyOnce } from "./exactly-once.js";
import { endLease, endWholeLease } from "./lease-ending.js";
import { failedOutcome, leaseGone, SESSION_EXPIRED } from "./outcomes.js";
import { BOUNDED_WORK_VERSION, type State } from "./state.js";
import { runTransaction } from "./transaction.js";

type Results = extended.Result.$Properties[];

function grantLease({ tree, leases, time }: State, ttl: number, owner: string): Results | Failure {
  if (leases.count >= MAX_LEASES) {
    return new Failure("limit", `${MAX_LEASES} leases are alive, which is the limit; revoke some, or share one`);
  }
  leases.put({ id: tree.revision, owner, ttl, deadline: time + ttl });
  return [];
}

function renewLease({ leases, time }: State, id: number, owner: string): Results | Failure {
  const lease = leases.find(id, owner, time);
  if (!lease) return leaseGone(id);
  leases.put({ ...lease, deadline: time + lease.ttl });
  return [];
}

/** A result with `more` says that files remain. They go unasked, and a client that must know when revokes again. */
function revokeLease(state: State, id: number, owner: string): Results | Failure {
  const bounded = state.version >= BOUNDED_WORK_VERSION;
  const lease = bounded ? state.leases.findEvenIfOverdue(id, owner) : state.leases.find(id, owner, state.time);
  if (!lease) return leaseGone(id);
  if (bounded) return endLease(state, lease).filesRemain ? [{ more: true }] : [];
  endWholeLease(state, lease);
  return [];
}

export function changeLease(
  state: State,
  command: Pick<extended.Command, "grantLease" | "renewLease" | "revokeLease">,
  owner: string,
): Results | Failure {
  if (isPresent(command, "grantLease")) return grantLease(state, toNumber(command.grantLease), owner);
  if (isPresent(command, "renewLease")) return renewLease(state, toNumber(command.renewLease), owner);
  return revokeLease(state, toNumber(command.revokeLease), owner);
}

export function applyExtendedCommand(state: State, command: extended.Command): Buffer {
  const { transaction, owner } = command;
  const { revision } = state.tree;
  const reply = exactlyOnce(state, command.exactlyOnce, owner, (session) => {
    if (transaction)
      return runTransaction(state, transaction, owner, (bytes) => state.sessions.hasRoomFor(session, bytes));
    const results = changeLease(state, command, owner);
    if (results instanceof Failure) return failedOutcome(results, { revision });
    return encode(extended.Outcome, { status: client.Status.OK, revision, results });
  });
  return reply ?? failedOutcome(SESSION_EXPIRED);
}
