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
/** The young generation grows only while collections are closer together than this. */
const BUSY_PERIOD_MS = 50;

interface Collection {
  readonly startTime: number;
  readonly detail: NodeGCPerformanceDetail;
}

function flagSetter(name: string): (value: number) => void {
  let current: number | undefined;
  return (value) => {
    if (value !== current) setFlagsFromString(`--${name}=${value}`);
    current = value;
  };
}

const setOldGrowth = flagSetter("heap-growing-percent");
const setYoungGrowth = flagSetter("semi-space-growth-factor");

/** Call it first. Loading the program would grow the young generation, and an idle server would keep all of that. */
export function holdHeapSmall(): void {
  setYoungGrowth(1);
}

function youngHalfBytes(): number {
  const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === "new_space");
  // Not `space_size`, which on Node 26 counts only the pages that have been touched.
  return young ? young.space_used_size + young.space_available_size : 0;
}

function leaveRoomForGarbage(): void {
  const percent = Math.round((100 * MIN_GARBAGE_BYTES) / getHeapStatistics().used_heap_size);
  setOldGrowth(Math.max(MIN_GROWTH_PERCENT, percent));
}

/**
 * By itself, V8 lets a large heap reach four times its live size, and collects a small one several times a second.
 * Its sizes are fixed before any of our code runs, but its rates of growth can still be changed.
 */
export function tuneHeap(): void {
  let collectedAt = Number.NEGATIVE_INFINITY;
  leaveRoomForGarbage();
  new PerformanceObserver((list) => {
    let isBusy = false;
    for (const { startTime, detail } of list.getEntries() as unknown as Collection[]) {
      isBusy = startTime - collectedAt < BUSY_PERIOD_MS;
      collectedAt = startTime;
      if (detail.kind === constants.NODE_PERFORMANCE_GC_MAJOR) leaveRoomForGarbage();
    }
    setYoungGrowth(isBusy && youngHalfBytes() < YOUNG_HALF_BYTES ? 2 : 1);
  }).observe({ type: "gc" });
}
