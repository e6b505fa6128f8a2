// The frozen views that a server holds for its callers, and their limits.
import type { Cancel, Clock } from "../../platform/clock.js";
import {
  MAX_VIEW_BYTES,
  MAX_VIEWS,
  MAX_VIEWS_PER_CONNECTION,
  VIEW_IDLE_TIMEOUT_MS,
  VIEW_LIFETIME_MS,
} from "../../protocol/limits.js";
import type { Caller } from "../../rpc/caller.js";
import type { State } from "../../state/state.js";
import type { TreePages } from "../../state/tree-pages.js";
import { Failure } from "../../tree/failure.js";

type Holder = Pick<Caller, "whenClosed">;

interface OpenView {
  readonly holder: Holder;
  readonly id: number;
  readonly pages: TreePages;
  readonly endsAt: number;
  /** The history when the view was opened. Loading a snapshot replaces it, and `addedBytes` then means nothing. */
  readonly history: WeakRef<State["history"]>;
  /** How many bytes had been written or copied when the view was opened. */
  readonly addedBytes: number;
  cancelTimer?: Cancel;
}

export class OpenViews {
  readonly #state: State;
  readonly #clock: Clock;
  /** Oldest first. */
  readonly #all = new Set<OpenView>();
  readonly #byHolder = new Map<Holder, Map<number, OpenView>>();

  constructor(state: State, clock: Clock) {
    this.#state = state;
    this.#clock = clock;
  }

  /** Freezes the tree, so that the rest of the pages show it as it is now. */
  add(holder: Holder, id: number, pages: TreePages): Failure | undefined {
    this.close(holder, id);
    const own = this.#viewsOf(holder);
    if (own.size >= MAX_VIEWS_PER_CONNECTION || this.#all.size >= MAX_VIEWS) {
      const limit = `${MAX_VIEWS_PER_CONNECTION} for a client and ${MAX_VIEWS} in all`;
      return new Failure(
        "limit",
        `too many large subtrees are being read, at a limit of ${limit}; finish or close some walks`,
      );
    }
    const { tree, history } = this.#state;
    pages.freeze(tree);
    const endsAt = this.#clock.now() + VIEW_LIFETIME_MS;
    const view = { holder, id, pages, endsAt, history: new WeakRef(history), addedBytes: this.#addedBytes };
    own.set(id, view);
    this.#all.add(view);
    this.#restartTimer(view);
    for (const oldest of this.#all) {
      if (this.#mostKeptBytes(oldest) <= MAX_VIEW_BYTES) break;
      this.close(oldest.holder, oldest.id);
    }
    return undefined;
  }

  /** Undefined when there is no such view. */
  nextPage(holder: Holder, id: number): Buffer | undefined {
    const view = this.#byHolder.get(holder)?.get(id);
    if (!view) return undefined;
    const page = view.pages.take();
    if (view.pages.hasMore) this.#restartTimer(view);
    else this.close(holder, id);
    return page;
  }

  /** Returns whether it was open. */
  close(holder: Holder, id: number): boolean {
    const own = this.#byHolder.get(holder);
    const view = own?.get(id);
    view?.cancelTimer?.();
    view?.pages.release();
    own?.delete(id);
    return view !== undefined && this.#all.delete(view);
  }

  closeAll(): void {
    for (const { holder, id } of this.#all) this.close(holder, id);
  }

  get #addedBytes(): number {
    return this.#state.history.addedBytes + this.#state.tree.copiedBytes;
  }

  /**
   * An upper bound on the memory that the views keep alive, beyond one copy of the tree. They cannot hold more than was
   * written or copied since the oldest was opened. Nor can they hold more than their own sizes, less the largest.
   */
  #mostKeptBytes(oldest: OpenView): number {
    const { history } = this.#state;
    const sizes = Array.from(this.#all, ({ pages }) => pages.bytes);
    const allButLargest = sizes.reduce((sum, size) => sum + size, 0) - Math.max(...sizes);
    if (oldest.history.deref() !== history) return allButLargest;
    return Math.min(allButLargest, this.#addedBytes - oldest.addedBytes);
  }

  #restartTimer(view: OpenView): void {
    view.cancelTimer?.();
    const delayMs = Math.min(VIEW_IDLE_TIMEOUT_MS, view.endsAt - this.#clock.now());
    view.cancelTimer = this.#clock.inBackground(delayMs, () => this.close(view.holder, view.id));
  }

  #viewsOf(holder: Holder): Map<number, OpenView> {
    const known = this.#byHolder.get(holder);
    if (known) return known;
    const own = new Map<number, OpenView>();
    this.#byHolder.set(holder, own);
    holder.whenClosed(() => {
      for (const id of own.keys()) this.close(holder, id);
      this.#byHolder.delete(holder);
    });
    return own;
  }
}
