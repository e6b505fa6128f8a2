import { rangeBelow } from "./path.js";
import { byteOrderedMap, type SortedMap } from "./sorted-map.js";

const LEASE_DIGITS = 16;
const INDEX_OVERHEAD_BYTES = 192;

function leasePrefix(lease: number): string {
  return String(lease).padStart(LEASE_DIGITS, "0");
}

export function leasedFileCost(path: string): number {
  return INDEX_OVERHEAD_BYTES + 2 * path.length;
}

/** Indexes the files that have a lease both ways, so that neither ending one nor removing a directory walks the tree. */
export class LeasedFiles {
  constructor(
    private readonly byPath: SortedMap<string, number> = byteOrderedMap(),
    private readonly byLease: SortedMap<string, true> = byteOrderedMap(),
    public bytes = 0,
  ) {}

  get count(): number {
    return this.byPath.size;
  }

  clone(): LeasedFiles {
    return new LeasedFiles(this.byPath.clone(), this.byLease.clone(), this.bytes);
  }

  add(path: string, lease: number): void {
    this.byPath.set(path, lease);
    this.byLease.set(leasePrefix(lease) + path, true);
    this.bytes += leasedFileCost(path);
  }

  remove(path: string, lease: number): void {
    this.byPath.delete(path);
    this.byLease.delete(leasePrefix(lease) + path);
    this.bytes -= leasedFileCost(path);
  }

  removeBelow(directory: string): void {
    for (const [path, lease] of this.byPath.getRange(...rangeBelow(directory))) this.remove(path, lease);
  }

  /** In byte order. */
  pathsOf(lease: number): string[] {
    return this.byLease.getRange(...rangeBelow(leasePrefix(lease))).map(([key]) => key.slice(LEASE_DIGITS));
  }
}
