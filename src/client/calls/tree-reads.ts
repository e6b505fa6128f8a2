// A subtree at one revision: all at once, or an entry at a time.
import { AbortError, HistoryLostError, TimeoutError } from "../errors.js";
import type { Subtree, TreeEntry, TreeWalk, WalkOptions } from "../subtree-types.js";
import type { Path, ReadOptions } from "../types.js";
import type { View, Views } from "./views.js";

/** Starts again whenever the view is lost, for as long as the timeout allows. */
export async function readEntries(
  views: Views,
  directory: string,
  path: Path,
  options: Omit<WalkOptions, "maxDepth" | "namesOnly">,
): Promise<{ view: View; entries: TreeEntry[] }> {
  const { defaultTimeoutMs, platform } = views.cluster;
  const { condition, conditions, signal, stale, pageEntries, timeoutMs = defaultTimeoutMs } = options;
  const deadline = platform.clock.now() + timeoutMs;
  for (;;) {
    const view = views.open(directory, path, { condition, conditions, signal, stale, pageEntries, timeoutMs });
    try {
      const pages: TreeEntry[][] = [];
      while (view.hasMore) pages.push(await view.takePage());
      return { view, entries: ([] as TreeEntry[]).concat(...pages) };
    } catch (error) {
      view.close();
      if (!(error instanceof HistoryLostError)) throw error;
      if (timeoutMs > 0 && platform.clock.now() >= deadline) {
        throw new TimeoutError(`timed out after ${timeoutMs} ms: ${error.message}`);
      }
    }
  }
}

export async function readTree(views: Views, directory: string, path: Path, options: ReadOptions): Promise<Subtree> {
  const { view, entries } = await readEntries(views, directory, path, options);
  const subtree: Subtree = { revision: view.revision, files: [], directories: [] };
  for (const entry of entries) {
    if (entry.type === "directory") subtree.directories.push(entry.path);
    else subtree.files.push({ path: entry.path, contents: entry.contents, stat: entry.stat });
  }
  return subtree;
}

/** Begins when it is first used, and holds at most two pages. */
export class Walk implements TreeWalk {
  readonly #open: () => View;
  #view: View | undefined;
  #entries: TreeEntry[] = [];
  #position = 0;
  #firstPage: Promise<void> | undefined;
  #loading: Promise<void> | undefined;
  #closed = false;
  /** Every later step throws it, so that a broken walk never passes for a whole one. */
  #failure: unknown;

  constructor(open: () => View) {
    this.#open = open;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  get maxTreeBytes(): number | undefined {
    return this.#view?.maxTreeBytes;
  }

  async top(): ReturnType<TreeWalk["top"]> {
    await (this.#firstPage ?? this.#load());
    const { revision, topStat } = this.#view as View;
    return { revision, stat: topStat };
  }

  async next(): Promise<IteratorResult<TreeEntry, undefined>> {
    while (
      !this.#closed &&
      this.#position === this.#entries.length &&
      (this.#loading || this.#view?.hasMore !== false)
    ) {
      await this.#load().catch(() => {});
    }
    const signal = this.#view?.signal;
    if (signal?.aborted && !this.#closed) {
      this.#failure = new AbortError("the walk was aborted", { cause: signal.reason });
      this.close();
    }
    if (this.#failure) throw this.#failure;
    const value = this.#entries[this.#position];
    if (!value) return { value: undefined, done: true };
    this.#position++;
    return { value, done: false };
  }

  async return(): Promise<IteratorResult<TreeEntry, undefined>> {
    this.close();
    return { value: undefined, done: true };
  }

  close(): void {
    this.#closed = true;
    this.#entries = [];
    this.#view?.close();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.close();
  }

  #load(): Promise<void> {
    this.#loading ??= this.#takePage().finally(() => {
      this.#loading = undefined;
    });
    this.#firstPage ??= this.#loading;
    return this.#loading;
  }

  async #takePage(): Promise<void> {
    try {
      if (!this.#closed) this.#view ??= this.#open();
      const entries = (await this.#view?.takePage()) ?? [];
      if (this.#closed) throw new AbortError("the walk was closed");
      [this.#entries, this.#position] = [entries, 0];
    } catch (error) {
      if (!this.#closed) this.#failure = error;
      this.close();
      throw error;
    }
  }
}
