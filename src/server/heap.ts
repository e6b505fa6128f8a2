import { getHeapStatistics, setFlagsFromString } from "node:v8";
import { MIB } from "../protocol/limits.js";
import { formatBytes } from "../text/printable.js";

/** About what is alive beside the tree, the watch history included. */
const BASE_BYTES = 40 * MIB;
/** Any less garbage between full collections, and they would take much of a busy server's time. */
const MIN_GARBAGE_BYTES = 56 * MIB;
const MIN_GROWTH_PERCENT = 25;
const ADJUST_PERIOD_MS = 1000;

/** By itself, V8 lets the heap reach up to four times its live size between collections. */
export function limitHeapGrowth(treeBytes: () => number): void {
  let current = 0;
  const adjust = (): void => {
    const percent = Math.max(MIN_GROWTH_PERCENT, Math.round((100 * MIN_GARBAGE_BYTES) / (BASE_BYTES + treeBytes())));
    if (percent !== current) setFlagsFromString(`--heap-growing-percent=${percent}`);
    current = percent;
  };
  adjust();
  setInterval(adjust, ADJUST_PERIOD_MS).unref();
}

/** During a snapshot, the old and the new version of every file may be alive at once. */
export function heapWarning(maxTreeBytes: number): string | undefined {
  const neededBytes = 2 * maxTreeBytes + 256 * MIB;
  const allowedBytes = getHeapStatistics().heap_size_limit;
  if (allowedBytes >= neededBytes) return undefined;
  const shortage = `a full tree could need ${formatBytes(neededBytes)} of heap, and Node allows ${formatBytes(allowedBytes)}`;
  return `${shortage}; lower maxTreeBytes, or raise --max-old-space-size in NODE_OPTIONS`;
}
