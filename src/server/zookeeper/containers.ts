import type { TimeSlices } from "../../platform/time-slices.js";
import { KIB } from "../../protocol/limits.js";
import { fromByteString } from "../../protocol/values.js";
import { encodeRelayed, type RelayedBody } from "../../state/commands/relayed.js";
import { isEmptiedContainer } from "../../state/znodes/upkeep.js";
import { childCountOf, findZnode } from "../../state/znodes/znode.js";
import type { Directory } from "../../tree/nodes.js";
import type { Tree } from "../../tree/tree.js";
import type { Relay } from "./relay.js";

const DIRECTORIES_PER_STEP = 100;
const MAX_SWEEP_BYTES = 64 * KIB;
const CONTAINER_BYTES = 32;

function* emptyPathsIn(directory: Directory, path: string): Generator<string | undefined, void> {
  yield childCountOf({ directory }) === 0 ? path : undefined;
  for (const [name, child] of directory.directories.entries()) yield* emptyPathsIn(child, `${path}/${name}`);
}

/** Has containers removed once they have been empty at two looks in a row. Every member with the port does so, harmlessly. */
export class Containers {
  /** Each with the revision that emptied it, once it has been looked at. */
  readonly #candidates = new Map<string, number | undefined>();
  #needsSearch = true;
  #endSearch: (() => void) | undefined;

  constructor(
    private readonly tree: Tree,
    private readonly relay: Relay,
    private readonly slices: TimeSlices,
  ) {}

  /** For a znode that may have lost its last child. */
  consider(path: string): void {
    const node = findZnode(this.tree, path);
    if (node && isEmptiedContainer(node) && !this.#candidates.has(path)) this.#candidates.set(path, undefined);
  }

  /** The state is about to be replaced. */
  forget(): void {
    this.#endSearch?.();
    this.#candidates.clear();
    this.#needsSearch = true;
  }

  look(): void {
    if (this.#needsSearch) this.#search();
    const entries = this.#candidates.entries();
    let left = this.#candidates.size;
    // One command in each turn. Any that is lost is made up for at the next look.
    const step = (): boolean => {
      const containers: NonNullable<RelayedBody<"zkSweep">["containers"]> = [];
      for (let bytes = 0; left > 0 && bytes < MAX_SWEEP_BYTES; left--) {
        const [path = "", emptied] = entries.next().value ?? [];
        if (this.#isStillEmpty(path, emptied))
          containers.push({ path: fromByteString(path), emptied: emptied as number });
        bytes += CONTAINER_BYTES + path.length;
      }
      if (containers.length > 0) this.relay.send(encodeRelayed("zkSweep", { containers }));
      return left > 0;
    };
    if (left > 0) this.slices.add(step);
  }

  #isStillEmpty(path: string, emptied: number | undefined): boolean {
    const node = findZnode(this.tree, path);
    const latest = node && isEmptiedContainer(node) ? node.directory?.modified : undefined;
    if (latest === undefined) this.#candidates.delete(path);
    else this.#candidates.set(path, latest);
    return latest !== undefined && latest === emptied;
  }

  /** Finds those that were emptied before this member loaded its state. */
  #search(): void {
    const root = this.tree.reservation.directory;
    if (!root) return;
    this.#needsSearch = false;
    const [pin, paths] = [this.tree.pinForLong(), emptyPathsIn(root, "")];
    this.#endSearch = (): void => {
      paths.return();
      pin.release();
    };
    this.slices.add(() => {
      for (let count = 0; count < DIRECTORIES_PER_STEP; count++) {
        const { done, value } = paths.next();
        if (done) pin.release();
        if (done) return false;
        if (value) this.consider(value);
      }
      return true;
    });
  }
}
