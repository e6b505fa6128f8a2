import { tokenOf } from "../protocol/transactions.js";
import { rangeBelow } from "./path.js";
import { byteOrderedMap, compareBytes, type SortedMap, sortedMap } from "./sorted-map.js";

interface LeasedFile {
  readonly lease: number;
  /** 0 for a place in a lock's queue, and otherwise 1. */
  readonly rank: number;
  readonly path: string;
}

function compareFiles(a: LeasedFile, b: LeasedFile): number {
  return a.lease - b.lease || a.rank - b.rank || compareBytes(a.path, b.path);
}

function rankOf(path: string): number {
  return tokenOf(path.slice(path.lastIndexOf("/") + 1)) === undefined ? 1 : 0;
}

/**
 * Indexes the files that have a lease both ways, so that neither ending one nor removing a directory walks the tree.
 * Removing a directory only notes its range of paths. Readers jump over that range, until `sweep` has emptied it.
 */
export class LeasedFiles {
  constructor(
    private readonly byPath: SortedMap<string, LeasedFile> = byteOrderedMap(),
    private readonly byLease: SortedMap<LeasedFile, LeasedFile> = sortedMap(compareFiles),
    /** The files from each key up to its value are gone. No two ranges overlap. */
    private readonly gone: SortedMap<string, string> = byteOrderedMap(),
  ) {}

  /** Takes constant time. */
  clone(): LeasedFiles {
    return new LeasedFiles(this.byPath.clone(), this.byLease.clone(), this.gone.clone());
  }

  /** It replaces any that has this path. */
  add(path: string, lease: number): void {
    const old = this.byPath.get(path);
    if (old) this.byLease.delete(old);
    const file = { lease, rank: rankOf(path), path };
    this.byPath.set(path, file);
    this.byLease.set(file, file);
    const range = this.#goneRangeAt(path);
    if (!range) return;
    const [low, high] = range;
    const next = `${path}\0`;
    this.gone.delete(low);
    if (low < path) this.gone.set(low, path);
    if (next < high) this.gone.set(next, high);
  }

  remove(path: string): void {
    this.byLease.delete(this.byPath.get(path) as LeasedFile);
    this.byPath.delete(path);
  }

  /** Costs nothing for each file. */
  removeBelow(directory: string): void {
    const [first, end] = rangeBelow(directory);
    const low = this.#goneRangeAt(first)?.[0] ?? first;
    const high = this.#goneRangeAt(end)?.[1] ?? end;
    this.gone.deleteRange(low, high, false);
    this.gone.set(low, high);
  }

  /** Drops up to this many of the files that are gone, and of the ranges that held them. */
  sweep(most: number): void {
    for (let left = most; left > 0 && this.gone.size > 0; left--) {
      const low = this.gone.minKey() as string;
      const path = this.byPath.getPairOrNextHigher(low)?.[0];
      if (path !== undefined && path < (this.gone.get(low) as string)) this.remove(path);
      else this.gone.delete(low);
    }
  }

  /** Places in locks' queues come first, as others are waiting for those to go. Change nothing while iterating. */
  pathsOf(lease: number): Iterable<string> {
    return this.#from({ lease, rank: 0, path: "" }, 1);
  }

  /** Goes on from a path that `pathsOf` gave, whether or not it is still there. */
  pathsAfter(lease: number, path: string): Iterable<string> {
    return this.#from({ lease, rank: rankOf(path), path: `${path}\0` }, 1);
  }

  /** Only the places in locks' queues, from this path on. */
  placesOf(lease: number, from: string): Iterable<string> {
    return this.#from({ lease, rank: 0, path: from }, 0);
  }

  countOf(lease: number): number {
    const first = { lease, rank: 0, path: "" };
    // With no visitor, this counts whole leaves at a time.
    if (this.gone.size === 0) return this.byLease.forRange(first, { ...first, rank: 2 }, false);
    let count = 0;
    for (const _ of this.pathsOf(lease)) count++;
    return count;
  }

  *#from(first: LeasedFile, lastRank: number): Generator<string, void> {
    let files = this.byLease.keys(first);
    for (let next = files.next(); !next.done; next = files.next()) {
      const { lease, rank, path } = next.value;
      if (lease !== first.lease || rank > lastRank) return;
      const range = this.#goneRangeAt(path);
      if (range) files = this.byLease.keys({ lease, rank, path: range[1] });
      else yield path;
    }
  }

  #goneRangeAt(path: string): [low: string, high: string] | undefined {
    const range = this.gone.size > 0 ? this.gone.getPairOrNextLower(path) : undefined;
    return range && path < range[1] ? range : undefined;
  }
}
