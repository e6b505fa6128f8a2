// A mirror is a read of a subtree, and a watch from that read's revision.

import type { ClientParts } from "../calls/client-parts.js";
import { readEntries } from "../calls/tree-reads.js";
import type { Timeline } from "../cluster/timeline.js";
import { AbortError, ClosedError, PermissionError, WrongTypeError } from "../errors.js";
import { canonicalPath, pathToBytes } from "../paths.js";
import { onAbort } from "../signals.js";
import type { Mirror, MirrorOptions } from "../subtree-types.js";
import type { WatchEvent } from "../types.js";
import { backOff } from "./backoff.js";
import { ChangeFeed } from "./change-feed.js";
import { LocalCopy } from "./local-copy.js";

/** The copy takes a whole revision, or a whole read, in one synchronous step, so no user's code sees part of one. */
class LiveMirror implements Mirror {
  readonly #parts: ClientParts;
  readonly #top: string;
  readonly #copy: LocalCopy;
  readonly #stopper = new AbortController();
  readonly #feeds = new Set<ChangeFeed>();
  /** While nobody iterates, this one keeps the changes for whoever does next. */
  #unread: ChangeFeed | undefined;
  readonly #wakers = new Set<() => void>();
  /** Whose revision the copy has. */
  #timeline: Timeline | undefined;

  constructor(parts: ClientParts, top: string) {
    this.#parts = parts;
    this.#top = top;
    this.#copy = new LocalCopy(top, (path, before, after) => {
      for (const feed of this.#feeds) feed.touch(path, before, after);
    });
  }

  get files(): ReadonlyMap<string, Buffer> {
    return this.#copy.files;
  }

  get revision(): number {
    return this.#copy.revision;
  }

  get signal(): AbortSignal {
    return this.#stopper.signal;
  }

  async start({ timeoutMs, signal, stale }: MirrorOptions): Promise<void> {
    await this.#load({ timeoutMs, signal, stale });
    const { closing } = this.#parts;
    const abort = (): void => this.#stopper.abort(new AbortError("the mirror was aborted", { cause: signal?.reason }));
    const cancellers = [onAbort(closing, () => this.close()), signal && onAbort(signal, abort)];
    onAbort(this.signal, () => {
      for (const cancel of cancellers) cancel?.();
      this.#wake();
    });
    if (closing.aborted) this.#stopper.abort(closing.reason);
    if (signal?.aborted) abort();
    this.signal.throwIfAborted();
    this.#unread = this.#addFeed();
    void this.#follow(stale);
  }

  close(): void {
    this.#stopper.abort(new ClosedError("the mirror was closed"));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.close();
  }

  [Symbol.asyncIterator](): AsyncIterator<WatchEvent, undefined> {
    const feed = this.#unread ?? this.#addFeed();
    this.#unread = undefined;
    let hasLeft = false;
    return {
      next: async () => {
        while (!hasLeft && !this.signal.aborted) {
          const value = feed.take();
          if (value) return { value, done: false };
          await new Promise<void>((wake) => this.#wakers.add(wake));
        }
        if (!hasLeft && !(this.signal.reason instanceof ClosedError)) throw this.signal.reason;
        return { value: undefined, done: true };
      },
      return: async () => {
        if (!hasLeft && this.#feeds.size > 1) this.#feeds.delete(feed);
        else if (!hasLeft) this.#unread = feed;
        hasLeft = true;
        this.#wake();
        return { value: undefined, done: true };
      },
    };
  }

  #addFeed(): ChangeFeed {
    const feed = new ChangeFeed(this.#copy);
    this.#feeds.add(feed);
    return feed;
  }

  #wake(): void {
    for (const wake of this.#wakers) wake();
    this.#wakers.clear();
  }

  async #load(options: MirrorOptions): Promise<void> {
    const { views, cluster } = this.#parts;
    const { view, entries } = await readEntries(views, "/", pathToBytes(this.#top), options).catch((error: unknown) => {
      // A parent of the path is a file. That may change, so the mirror starts empty.
      if (!(error instanceof WrongTypeError) || error.revision === undefined) throw error;
      return { view: { revision: error.revision, timeline: cluster.timeline, topStat: undefined }, entries: [] };
    });
    if (this.signal.aborted) return;
    for (const feed of this.#feeds) feed.merge();
    this.#copy.replace(view.topStat?.type, entries);
    this.#copy.revision = view.revision;
    this.#timeline = view.timeline;
    this.#wake();
  }

  #apply(event: WatchEvent): void {
    for (const feed of this.#feeds) feed.add(event);
    for (const change of event.changes) this.#copy.apply(change);
    this.#copy.revision = event.revision;
    this.#wake();
  }

  /** A watch waits out an outage by itself. Whatever ends one is mended by reading afresh. */
  async #follow(stale: boolean | undefined): Promise<void> {
    const { signal } = this;
    for (let failures = 0; !signal.aborted; failures++) {
      try {
        if (failures > 0) await this.#load({ timeoutMs: 0, signal, stale });
        const start = { afterRevision: this.revision, timeline: this.#timeline };
        for await (const event of this.#parts.watches.open({ path: this.#top, recursive: true, signal, ...start })) {
          if (!signal.aborted) this.#apply(event);
          failures = 0;
        }
      } catch (error) {
        if (error instanceof PermissionError) this.#stopper.abort(error);
      }
      await backOff(this.#parts.platform, failures, signal);
    }
  }
}

export async function mirror(parts: ClientParts, path: string, options: MirrorOptions): Promise<Mirror> {
  const live = new LiveMirror(parts, canonicalPath(path));
  await live.start(options);
  return live;
}
