import { DIRECTORY_OVERHEAD_BYTES } from "../protocol/costs.js";
import { KIB } from "../protocol/limits.js";
import type { Directory } from "./nodes.js";

/** One change can copy a leaf of a directory's B+ tree, and one of each index of leased files, with what is above them. */
const MAP_BYTES_PER_CHANGE = 4 * KIB;
/** A map's leaves take 16 bytes for each entry, and an entry counts at least 128 toward the tree's size. */
const MAP_SHARE_OF_TREE = 1 / 8;

/** Estimates, from above, the directories and maps that long-lived views keep alive after the tree has copied them. */
export class CopyMeter {
  bytes = 0;
  #viewedEpoch = Number.NEGATIVE_INFINITY;
  /** Nothing is copied twice for the same view. */
  #uncopiedMapBytes = 0;

  beginView(epoch: number, treeBytes: number): void {
    this.#viewedEpoch = epoch;
    this.#uncopiedMapBytes = treeBytes * MAP_SHARE_OF_TREE;
  }

  countChange(): void {
    const bytes = Math.min(MAP_BYTES_PER_CHANGE, this.#uncopiedMapBytes);
    this.#uncopiedMapBytes -= bytes;
    this.bytes += bytes;
  }

  /** One that is newer than the view is copied only for a transaction's sake, and is garbage once that ends. */
  countCopyOf(original: Directory): void {
    if (original.epoch > this.#viewedEpoch) return;
    this.bytes += DIRECTORY_OVERHEAD_BYTES;
    this.countChange();
  }
}
