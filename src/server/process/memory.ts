// Whether a full tree fits. During a snapshot, the old and the new version of every file may be alive at once. Small
// files are outside the heap and large ones are in it, so either limit can be the one that is met.
import os from "node:os";
import { getHeapStatistics } from "node:v8";
import { MIB } from "../../protocol/limits.js";
import { formatBytes } from "../../text/printable.js";

/** What a busy server takes beside its tree: in all, and of the heap. */
const BASE_BYTES = 256 * MIB;
const BASE_HEAP_BYTES = 128 * MIB;

interface Allowance {
  readonly memoryBytes: number;
  readonly heapBytes: number;
}

function ownAllowance(): Allowance {
  // The cap of a container or a systemd unit. With none, it is 0 or huge.
  const cap = process.constrainedMemory() || Number.POSITIVE_INFINITY;
  return { memoryBytes: Math.min(cap, os.totalmem()), heapBytes: getHeapStatistics().heap_size_limit };
}

export function memoryWarning(maxTreeBytes: number, allowance: Allowance = ownAllowance()): string | undefined {
  const { memoryBytes, heapBytes } = allowance;
  const roomBytes = Math.min(memoryBytes - BASE_BYTES, heapBytes - BASE_HEAP_BYTES) / 2;
  if (maxTreeBytes <= roomBytes) return undefined;
  const lower = roomBytes < MIB ? "" : `set maxTreeBytes = ${MIB * Math.floor(roomBytes / MIB)} on every server, or `;
  const needs = `with maxTreeBytes at ${formatBytes(maxTreeBytes)}, a full tree could need`;
  const neededBytes = 2 * maxTreeBytes + BASE_BYTES;
  if (neededBytes > memoryBytes) {
    const shortage = `${needs} ${formatBytes(neededBytes)} of memory, and this process may use ${formatBytes(memoryBytes)}`;
    return `${shortage}; ${lower}give it more memory`;
  }
  const neededHeapBytes = 2 * maxTreeBytes + BASE_HEAP_BYTES;
  const shortage = `${needs} ${formatBytes(neededHeapBytes)} of heap, and Node allows ${formatBytes(heapBytes)}`;
  return `${shortage}; ${lower}set NODE_OPTIONS=--max-old-space-size=${Math.ceil(neededHeapBytes / MIB)}`;
}
