import { MAX_HISTORY_BYTES } from "../protocol/limits.js";
import type { Change } from "../tree/tree.js";

const CHANGE_OVERHEAD_BYTES = 160;

function cost({ path, contents }: Change): number {
  return CHANGE_OVERHEAD_BYTES + path.length + contents.length;
}

/** The most recent changes. It is part of the replicated state, so a watch can resume on any later leader. */
export class History {
  /** Every change after this revision is here. */
  floor: number;
  /** The cost of every change ever added to this instance. */
  addedBytes = 0;
  #changes: (Change | undefined)[] = [];
  #head = 0;
  #bytes = 0;

  constructor(floor: number) {
    this.floor = floor;
  }

  /** Takes whole revisions, and drops whole revisions to make room. */
  add(changes: readonly Change[]): void {
    for (const change of changes) {
      this.#changes.push(change);
      this.#bytes += cost(change);
      this.addedBytes += cost(change);
    }
    for (let oldest = this.#changes[this.#head]; oldest; oldest = this.#changes[this.#head]) {
      if (this.#bytes <= MAX_HISTORY_BYTES && oldest.revision > this.floor) break;
      this.floor = oldest.revision;
      this.#bytes -= cost(oldest);
      this.#changes[this.#head++] = undefined;
    }
    if (this.#head * 2 > this.#changes.length) {
      this.#changes = this.#changes.slice(this.#head);
      this.#head = 0;
    }
  }

  /** Visits the changes after a revision, in order, for as long as `visit` returns true. */
  scan(afterRevision: number, visit: (change: Change) => boolean): void {
    const changes = this.#changes as Change[];
    let [low, high] = [this.#head, changes.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((changes[middle] as Change).revision <= afterRevision) low = middle + 1;
      else high = middle;
    }
    while (low < changes.length && visit(changes[low] as Change)) low++;
  }

  copy(): Change[] {
    return this.#changes.slice(this.#head) as Change[];
  }
}
