import { tokenOf } from "../protocol/transactions.js";
import { rangeBelow } from "./path.js";
import { byteOrderedMap, compareBytes, type SortedMap, sortedMap } from "./sorted-map.js";

const INDEX_OVERHEAD_BYTES = 192;
/** For more than this, one pass over a whole index is quicker than a search for each. */
const MAX_SINGLE_DELETIONS = 1000;
const DELETE = { delete: true };

interface LeasedFile {
  readonly lease: number;
  /** 0 for a place in a lock's queue, and otherwise 1. */
  readonly rank: number;
  readonly path: string;
}

function compareFiles(a: LeasedFile, b: LeasedFile): number {
  return a.lease - b.lease || a.rank - b.rank || compareBytes(a.path, b.path);
}

export function leasedFileCost(path: string): number {
  return INDEX_OVERHEAD_BYTES + 2 * path.length;
}

/** Indexes the files that have a lease both ways, so that neither ending one nor removing a directory walks the tree. */
export class LeasedFiles {
  /** Went with their directories, and are still in `byLease`. A whole transaction's are cleared out together. */
  #stale: LeasedFile[] = [];

  constructor(
    private readonly byPath: SortedMap<string, LeasedFile> = byteOrderedMap(),
    private readonly byLease: SortedMap<LeasedFile, LeasedFile> = sortedMap(compareFiles),
    public bytes = 0,
  ) {}

  get count(): number {
    return this.byPath.size;
  }

  clone(): LeasedFiles {
    this.#clearStale();
    return new LeasedFiles(this.byPath.clone(), this.byLease.clone(), this.bytes);
  }

  add(path: string, lease: number): void {
    const rank = tokenOf(path.slice(path.lastIndexOf("/") + 1)) === undefined ? 1 : 0;
    const file = { lease, rank, path };
    this.byPath.set(path, file);
    this.byLease.set(file, file);
    this.bytes += leasedFileCost(path);
  }

  remove(path: string): void {
    this.byLease.delete(this.byPath.get(path) as LeasedFile);
    this.byPath.delete(path);
    this.bytes -= leasedFileCost(path);
  }

  removeBelow(directory: string): void {
    this.byPath.editRange(...rangeBelow(directory), false, (path, file) => {
      this.#stale.push(file);
      this.bytes -= leasedFileCost(path);
      return DELETE;
    });
  }

  /**
   * Places in locks' queues come first, in order, as others are waiting for those to go; those before `from` are left
   * out. Change nothing while iterating.
   */
  *pathsOf(lease: number, from = ""): Generator<string, void> {
    this.#clearStale();
    for (const file of this.byLease.keys({ lease, rank: 0, path: from })) {
      if (file.lease !== lease) return;
      yield file.path;
    }
  }

  /** Goes by identity, since a file may have been made anew with the same path and lease. */
  #clearStale(): void {
    if (this.#stale.length === 0) return;
    if (this.#stale.length > MAX_SINGLE_DELETIONS) {
      const stale = new Set(this.#stale);
      this.byLease.editAll((_, file) => (stale.has(file) ? DELETE : undefined));
    } else {
      for (const file of this.#stale) if (this.byLease.get(file) === file) this.byLease.delete(file);
    }
    this.#stale = [];
  }
}
