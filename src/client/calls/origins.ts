// Remembers which cluster each lease and lock came from. In another cluster, such as one restored from a backup, the
// same lease id or entry name could belong to someone else.
import type { Binding } from "../cluster/request.js";
import { ConditionError, LeaseExpiredError } from "../errors.js";
import type { Condition, DetachedLease, LeaseReference, Path } from "../types.js";

interface Fence {
  readonly clusterId: string | undefined;
  isLost(): boolean;
}

// Shared by all clients, since one may be given another's lease or lock.
const leaseClusters = new WeakMap<object, string | undefined>();
const fences = new WeakMap<Condition, Fence>();

export function noteLease(lease: DetachedLease, clusterId: string | undefined): void {
  leaseClusters.set(lease, clusterId);
}

export function noteFence(condition: Condition, fence: Fence): void {
  fences.set(condition, fence);
}

/** A bare id does not say where it came from, so it is taken to be from the cluster that the client knows now. */
export function bindLease(lease: LeaseReference, knownClusterId: string | undefined): Binding {
  const isObject = typeof lease === "object";
  const clusterId = (isObject && leaseClusters.get(lease)) || knownClusterId;
  return { clusterId, Kind: LeaseExpiredError, subject: `lease ${isObject ? lease.id : lease}` };
}

/** Undefined for a condition that means the same in any cluster. */
function bindCondition(
  condition: Condition,
  failedCondition: number,
  knownClusterId: string | undefined,
): Binding | undefined {
  const fence = fences.get(condition);
  if (fence) return { clusterId: fence.clusterId, Kind: ConditionError, subject: "the lock", failedCondition };
  if (!("modified" in condition) || condition.modified === 0) return undefined;
  return {
    clusterId: knownClusterId,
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
  knownClusterId: string | undefined,
  clusterJudges = false,
): Binding[] {
  return conditions.flatMap((condition, failedCondition) => {
    // A lost lock's entry may linger for a moment, and the cluster would still let the condition pass.
    if (!clusterJudges && fences.get(condition)?.isLost()) {
      throw new ConditionError("condition not met: the lock was released or lost", { failedCondition });
    }
    return bindCondition(condition, failedCondition, knownClusterId) ?? [];
  });
}
