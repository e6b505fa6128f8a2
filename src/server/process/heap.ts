import { constants, type NodeGCPerformanceDetail, PerformanceObserver } from "node:perf_hooks";
import { getHeapSpaceStatistics, getHeapStatistics, setFlagsFromString } from "node:v8";
import { MIB } from "../../protocol/limits.js";

/**
 * Each half of V8's young generation doubles until it has room for this, and so ends at 8 MiB. More does not make the
 * server faster. Half as much would save 12 MiB in all, and cost up to a tenth of the speed.
 */
const YOUNG_HALF_BYTES = 6 * MIB;
/**
 * The least room to leave for garbage. V8 starts a full collection when the room left is smaller than the young
 * generation, so with much less it would collect all the time.
 */
const MIN_GARBAGE_BYTES = 24 * MIB;
const MIN_GROWTH_PERCENT = 25;

function flagSetter(name: string): (value: number) => void {
  let current: number | undefined;
  return (value) => {
    if (value !== current) setFlagsFromString(`--${name}=${value}`);
    current = value;
  };
}

/**
 * By itself, V8 lets a large heap reach four times its live size, and collects a small one several times a second.
 * Its sizes are fixed before any of our code runs, but its rates of growth can still be changed.
 */
export function tuneHeap(): void {
  const setOldGrowth = flagSetter("heap-growing-percent");
  const setYoungGrowth = flagSetter("semi-space-growth-factor");
  const adjust = (afterFullCollection: boolean): void => {
    const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === "new_space");
    // Not `space_size`, which on Node 26 counts only the pages that have been touched.
    const halfBytes = young ? young.space_used_size + young.space_available_size : 0;
    setYoungGrowth(halfBytes >= YOUNG_HALF_BYTES ? 1 : 2);
    if (!afterFullCollection) return;
    const percent = Math.round((100 * MIN_GARBAGE_BYTES) / getHeapStatistics().used_heap_size);
    setOldGrowth(Math.max(MIN_GROWTH_PERCENT, percent));
  };
  adjust(true);
  new PerformanceObserver((list) => {
    const collections = list.getEntries() as unknown as { detail: NodeGCPerformanceDetail }[];
    adjust(collections.some(({ detail }) => detail.kind === constants.NODE_PERFORMANCE_GC_MAJOR));
  }).observe({ type: "gc" });
}
