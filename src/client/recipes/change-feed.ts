import { costOf, MAX_BUFFERED_BYTES } from "../calls/watch.js";
import type { Change, WatchEvent } from "../types.js";
import type { Kind, LocalCopy } from "./local-copy.js";

/**
 * The changes that one reader of a mirror has not seen yet. If the reader falls far behind, or history is lost, they
 * are merged into one event with the net change. So a slow reader takes bounded memory, and never holds the mirror
 * back.
 */
export class ChangeFeed {
  readonly #copy: LocalCopy;
  readonly #events: WatchEvent[] = [];
  #bytes = 0;
  /** Set while changes are being merged: what each touched path was after the last of the events. */
  #before: Map<string, Kind> | undefined;

  constructor(copy: LocalCopy) {
    this.#copy = copy;
  }

  /** Call this, or `merge`, before the copy changes. */
  add(event: WatchEvent): void {
    if (this.#bytes >= MAX_BUFFERED_BYTES) this.merge();
    if (this.#before) return;
    this.#events.push(event);
    this.#bytes += costOf(event);
  }

  merge(): void {
    this.#before ??= new Map();
  }

  touch(path: string, before: Kind, after: Kind): void {
    if (!this.#before?.has(path)) this.#before?.set(path, before);
    else if (!after && !this.#before.get(path)) this.#before.delete(path);
  }

  take(): WatchEvent | undefined {
    const event = this.#events.shift();
    if (event) {
      this.#bytes -= costOf(event);
      return event;
    }
    const changes = this.#before ? this.#netChanges(this.#before) : [];
    this.#before = undefined;
    return changes.length > 0 ? { revision: this.#copy.revision, changes } : undefined;
  }

  /** Removals from the bottom up, and then the rest from the top down. */
  #netChanges(touched: ReadonlyMap<string, Kind>): Change[] {
    const [removals, others]: [Change[], Change[]] = [[], []];
    for (const path of [...touched.keys()].sort()) {
      const [before, now, contents] = [touched.get(path), this.#copy.kindOf(path), this.#copy.files.get(path)];
      if (before && before !== now) removals.push({ type: before === "file" ? "removeFile" : "removeDirectory", path });
      if (contents) others.push({ type: "write", path, contents });
      else if (now && now !== before) others.push({ type: "makeDirectory", path });
    }
    return removals.reverse().concat(others);
  }
}
