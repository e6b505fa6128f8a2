import { isWithin, rangeBelow } from "../tree/path.js";
import { byteOrderedMap } from "../tree/sorted-map.js";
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

export function matches({ path, recursive }: Poll, change: Change): boolean {
  if (recursive ? isWithin(change.path, path) : change.path === path) return true;
  return change.kind === ChangeKind.removeDirectory && isWithin(path, change.path);
}

/** Finds the polls that a change matches, at a cost that does not depend on how many others there are. */
export class PollIndex {
  size = 0;
  readonly #exact = new Map<string, Set<Poll>>();
  readonly #recursive = new Map<string, Set<Poll>>();
  /** The paths in either, in order, to find those below a removed directory. */
  readonly #paths = byteOrderedMap<true>();

  *[Symbol.iterator](): Generator<Poll, void> {
    for (const polls of [...this.#exact.values(), ...this.#recursive.values()]) yield* polls;
  }

  add(poll: Poll): void {
    const byPath = poll.recursive ? this.#recursive : this.#exact;
    byPath.set(poll.path, (byPath.get(poll.path) ?? new Set<Poll>()).add(poll));
    this.#paths.set(poll.path, true);
    this.size++;
  }

  has(poll: Poll): boolean {
    return (poll.recursive ? this.#recursive : this.#exact).get(poll.path)?.has(poll) ?? false;
  }

  remove(poll: Poll): void {
    const byPath = poll.recursive ? this.#recursive : this.#exact;
    const polls = byPath.get(poll.path);
    if (!polls?.delete(poll)) return;
    this.size--;
    if (polls.size === 0) byPath.delete(poll.path);
    if (!this.#exact.has(poll.path) && !this.#recursive.has(poll.path)) this.#paths.delete(poll.path);
  }

  /** Removes the polls that the change answers, and tells them. */
  wake(change: Change): void {
    const { path } = change;
    this.#wakeAll(this.#exact.get(path), change);
    if (this.#recursive.size > 0) {
      for (let end = path.length; end > 0; end = path.lastIndexOf("/", end - 1)) {
        this.#wakeAll(this.#recursive.get(path.slice(0, end)), change);
      }
      this.#wakeAll(this.#recursive.get("/"), change);
    }
    if (change.kind !== ChangeKind.removeDirectory) return;
    for (const [below] of this.#paths.getRange(...rangeBelow(path))) {
      this.#wakeAll(this.#exact.get(below), change);
      this.#wakeAll(this.#recursive.get(below), change);
    }
  }

  #wakeAll(polls: Set<Poll> | undefined, { revision }: Change): void {
    if (!polls) return;
    for (const poll of polls) {
      if (revision <= poll.afterRevision) continue;
      this.remove(poll);
      poll.afterRevision = revision - 1;
      poll.onReady();
    }
  }
}
