// Remembers which timeline each lease and lock came from. In another, such as after a restore or a rollback, the
// same lease id or entry name could belong to someone else.

import type { Binding } from "../cluster/request.js";
import type { Timeline } from "../cluster/timeline.js";
import { ConditionError, LeaseExpiredError } from "../errors.js";
import type { Condition, DetachedLease, LeaseReference, Path } from "../types.js";

interface Fence {
  readonly timeline: Timeline | undefined;
  isLost(): boolean;
}

// Shared by all clients, since one may be given another's lease or lock.
const leaseTimelines = new WeakMap<object, Timeline | undefined>();
const fences = new WeakMap<Condition, Fence>();

export function noteLease(lease: DetachedLease, timeline: Timeline | undefined): void {
  leaseTimelines.set(lease, timeline);
}

export function noteFence(condition: Condition, fence: Fence): void {
  fences.set(condition, fence);
}

/** A bare id does not say where it came from, so it is taken to be from the cluster that the client knows now. */
export function bindLease(lease: LeaseReference, known: Timeline | undefined): Binding {
  const isObject = typeof lease === "object";
  const timeline = (isObject && leaseTimelines.get(lease)) || known;
  return { timeline, Kind: LeaseExpiredError, subject: `lease ${isObject ? lease.id : lease}` };
}

/** Undefined for a condition that means the same in any cluster. */
function bindCondition(
  condition: Condition,
  failedCondition: number,
  known: Timeline | undefined,
): Binding | undefined {
  const fence = fences.get(condition);
  if (fence) return { timeline: fence.timeline, Kind: ConditionError, subject: "the lock", failedCondition };
  if (!("modified" in condition) || condition.modified === 0) return undefined;
  return {
    timeline: known,
    Kind: ConditionError,
    subject: `revision ${condition.modified}`,
    failedCondition,
  };
}

/** The entries of the locks, among those that these conditions come from, that are known to be lost. */
export function lostEntries(conditions: readonly Condition[]): Path[] {
  return conditions.filter((condition) => fences.get(condition)?.isLost()).map(({ path }) => path);
}

/** Throws for the condition of a lock that is known to be lost, unless the cluster alone is to judge that. */
export function bindConditions(
  conditions: readonly Condition[],
  known: Timeline | undefined,
  clusterJudges = false,
): Binding[] {
  return conditions.flatMap((condition, failedCondition) => {
    // A lost lock's entry may linger for a moment, and the cluster would still let the condition pass.
    if (!clusterJudges && fences.get(condition)?.isLost()) {
      throw new ConditionError("condition not met: the lock was released or lost", { failedCondition });
    }
    return bindCondition(condition, failedCondition, known) ?? [];
  });
}
