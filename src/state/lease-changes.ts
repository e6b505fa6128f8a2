// Granting, renewing and revoking a lease.
import type { extended } from "../protocol/generated/messages.js";
import { findLabelProblem } from "../protocol/labels.js";
import { MAX_LEASE_TTL_MS, MAX_LEASES, MIN_LEASE_TTL_MS } from "../protocol/limits.js";
import { toNumber } from "../protocol/values.js";
import { Failure } from "../tree/failure.js";
import type { Sender } from "./commands/row.js";
import { endLease, endWholeLease } from "./lease-ending.js";
import { leaseGone, outcomeOf } from "./outcomes.js";
import { BOUNDED_WORK_VERSION, LABELS_VERSION, type State } from "./state.js";

type Grant = extended.LeaseGrant.$Properties;
type LeaseId = extended.LeaseId.$Properties;

const TOO_MANY = new Failure("limit", `${MAX_LEASES} leases are alive, which is the limit; revoke some, or share one`);

export function checkGrant(grant: Grant): Failure | undefined {
  const labelProblem = findLabelProblem(grant.label ?? "");
  if (labelProblem) return new Failure("limit", labelProblem);
  const ttl = toNumber(grant.ttl);
  if (ttl >= MIN_LEASE_TTL_MS && ttl <= MAX_LEASE_TTL_MS) return undefined;
  return new Failure("limit", `a lease's time to live must be from ${MIN_LEASE_TTL_MS} ms to 30 days, not ${ttl} ms`);
}

export function checkRoomForLease({ leases }: State): Failure | undefined {
  return leases.count >= MAX_LEASES ? TOO_MANY : undefined;
}

/** Its id is the present revision. */
export function addLease({ tree, leases, time, version }: State, grant: Grant, { owner, ownerName }: Sender): void {
  const ttl = toNumber(grant.ttl);
  const names = version >= LABELS_VERSION && { label: grant.label || undefined, ownerName: ownerName || undefined };
  leases.put({ id: tree.revision, owner, ttl, deadline: time + ttl, ...names });
}

export function grantLease(state: State, grant: Grant, sender: Sender): Buffer {
  const full = checkRoomForLease(state);
  if (!full) addLease(state, grant, sender);
  return outcomeOf(state.tree, full ?? [], sender.expectsTtl ? toNumber(grant.ttl) : undefined);
}

export function renewLease({ tree, leases, time }: State, { id }: LeaseId, { owner, expectsTtl }: Sender): Buffer {
  const lease = leases.find(toNumber(id), owner, time);
  if (!lease) return outcomeOf(tree, leaseGone(toNumber(id)));
  leases.put({ ...lease, deadline: time + lease.ttl });
  return outcomeOf(tree, [], expectsTtl ? lease.ttl : undefined);
}

/** A result with `more` says that files remain. They go unasked, and a client that must know when revokes again. */
export function revokeLease(state: State, body: LeaseId, sender: Sender): Buffer {
  const { tree, leases, time } = state;
  const id = toNumber(body.id);
  const owner = (sender.byAdministrator ? leases.get(id)?.owner : undefined) ?? sender.owner;
  const bounded = state.version >= BOUNDED_WORK_VERSION;
  const lease = bounded ? leases.findEvenIfOverdue(id, owner) : leases.find(id, owner, time);
  if (!lease) return outcomeOf(tree, leaseGone(id));
  if (bounded) return outcomeOf(tree, endLease(state, lease).filesRemain ? [{ more: true }] : []);
  endWholeLease(state, lease);
  return outcomeOf(tree, []);
}
