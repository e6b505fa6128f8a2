import { isWithin, rangeBelow } from "../tree/path.js";
import { byteOrderedMap, sortedMap } from "../tree/sorted-map.js";
import { type Change, ChangeKind } from "../tree/tree.js";

/** One wait for the next changes to a path. */
export interface Poll {
  /** Canonical. */
  readonly path: string;
  readonly recursive: boolean;
  /** The client has every matching change through here, or there was none. */
  afterRevision: number;
  /** How many matching changes after that it has too. */
  readonly skip: number;
  /** Called once, when there is an answer to collect. It must not call back into the watches. */
  onReady(): void;
}

export function matches({ path, recursive }: Poll, change: Omit<Change, "contents">): boolean {
  if (recursive ? isWithin(change.path, path) : change.path === path) return true;
  return change.kind === ChangeKind.removeDirectory && isWithin(path, change.path);
}

const DELETE = { delete: true };

/** Finds the polls that a change matches, at a cost that does not depend on how many others there are. */
export class PollIndex {
  size = 0;
  readonly #exact = new Map<string, Set<Poll>>();
  readonly #recursive = new Map<string, Set<Poll>>();
  /** How many keys of `#recursive` have each length, which saves looking up every ancestor of a deep path. */
  readonly #recursiveLengths = new Map<number, number>();
  /** The paths in either, in order, to find those below a removed directory. */
  readonly #paths = byteOrderedMap<true>();
  /** By `afterRevision`, the polls that are ahead of the changes so far. They would be passed over at every one. */
  readonly #ahead = sortedMap<number, Set<Poll>>((a, b) => a - b);
  #revision: number;

  /** Changes must come in order, beginning after `revision`. */
  constructor(revision: number) {
    this.#revision = revision;
  }

  *[Symbol.iterator](): Generator<Poll, void> {
    for (const polls of [...this.#exact.values(), ...this.#recursive.values(), ...this.#ahead.values()]) yield* polls;
  }

  /** Says that no change through `revision` is still to come. */
  advanceTo(revision: number): void {
    this.#revision = revision;
    for (let key = this.#ahead.minKey(); key !== undefined && key <= revision; key = this.#ahead.minKey()) {
      for (const poll of this.#ahead.get(key) ?? []) this.#file(poll);
      this.#ahead.delete(key);
    }
  }

  add(poll: Poll): void {
    const { afterRevision } = poll;
    if (afterRevision <= this.#revision) this.#file(poll);
    else this.#ahead.set(afterRevision, (this.#ahead.get(afterRevision) ?? new Set<Poll>()).add(poll));
    this.size++;
  }

  has(poll: Poll): boolean {
    const filed = (poll.recursive ? this.#recursive : this.#exact).get(poll.path)?.has(poll);
    return filed || (this.#ahead.get(poll.afterRevision)?.has(poll) ?? false);
  }

  remove(poll: Poll): void {
    const { path, recursive, afterRevision } = poll;
    const ahead = this.#ahead.get(afterRevision);
    const filed = (recursive ? this.#recursive : this.#exact).get(path);
    if (ahead?.delete(poll)) {
      this.size--;
      if (ahead.size === 0) this.#ahead.delete(afterRevision);
    } else if (filed?.delete(poll)) {
      this.size--;
      if (filed.size === 0) this.#wakeAt(path, recursive);
    }
  }

  /** Removes the polls that the change answers, and tells them. */
  wake({ kind, path, revision }: Omit<Change, "contents">): void {
    this.advanceTo(revision - 1);
    this.#wakeAt(path, false);
    if (this.#recursive.size > 0) {
      for (let end = path.length; end > 0; end = path.lastIndexOf("/", end - 1)) {
        if (this.#recursiveLengths.has(end)) this.#wakeAt(path.slice(0, end), true);
      }
      this.#wakeAt("/", true);
    }
    if (kind !== ChangeKind.removeDirectory) return;
    this.#paths.editRange(...rangeBelow(path), false, (below) => {
      this.#release(below, false);
      this.#release(below, true);
      return DELETE;
    });
  }

  #file(poll: Poll): void {
    const { path, recursive } = poll;
    const byPath = recursive ? this.#recursive : this.#exact;
    if (recursive && !byPath.has(path)) this.#countLength(path, 1);
    byPath.set(path, (byPath.get(path) ?? new Set<Poll>()).add(poll));
    this.#paths.set(path, true);
  }

  #countLength({ length }: string, step: number): void {
    const count = (this.#recursiveLengths.get(length) ?? 0) + step;
    if (count > 0) this.#recursiveLengths.set(length, count);
    else this.#recursiveLengths.delete(length);
  }

  #wakeAt(path: string, recursive: boolean): void {
    if (!this.#release(path, recursive)) return;
    if (!this.#exact.has(path) && !this.#recursive.has(path)) this.#paths.delete(path);
  }

  /** Leaves `#paths` to the caller. Returns whether the path was a key. */
  #release(path: string, recursive: boolean): boolean {
    const byPath = recursive ? this.#recursive : this.#exact;
    const polls = byPath.get(path);
    if (!polls) return false;
    byPath.delete(path);
    if (recursive) this.#countLength(path, -1);
    this.size -= polls.size;
    for (const poll of polls) {
      poll.afterRevision = this.#revision;
      poll.onReady();
    }
    return true;
  }
}
