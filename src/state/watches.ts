import { client, type extended } from "../protocol/generated/messages.js";
import { MAX_HISTORY_BYTES, MAX_PAYLOAD_BYTES } from "../protocol/limits.js";
import { fromByteString } from "../protocol/values.js";
import type { Change } from "../tree/tree.js";
import { matches, type Poll, PollIndex } from "./poll-index.js";
import type { State } from "./state.js";

/** More than the tags, lengths and revision of a change, or of the reply around it, can take. */
const ENVELOPE_BYTES = 32;
/** Idle watchers learn how far they have got each time this much history has passed. */
const PROGRESS_BYTES = MAX_HISTORY_BYTES / 8;

/**
 * Answers long polls from the shared history. A watcher has no queue of its own, so a slow one holds no memory and
 * slows nobody. This is one server's view, and is not replicated.
 */
export class Watches {
  readonly #state: State;
  /** Known to have matched nothing up to the present revision. */
  readonly #waiting = new PollIndex(0);
  /** Not yet compared with the history. */
  readonly #arrived = new Set<Poll>();
  /** In order of arrival, each with the count of history bytes at which it is due. */
  readonly #progressListeners = new Map<() => void, number>();
  #nextProgressAt = Number.POSITIVE_INFINITY;

  constructor(state: State) {
    this.#state = state;
  }

  /** The poll is looked at by the next `catchUp`. */
  add(poll: Poll): void {
    this.#arrived.add(poll);
  }

  remove(poll: Poll): void {
    this.#arrived.delete(poll);
    this.#waiting.remove(poll);
  }

  /** One pass over the history serves all new polls, so that many watchers can reconnect at once. */
  catchUp(): void {
    const { history, tree } = this.#state;
    const batch = new PollIndex(history.floor);
    let oldest = Number.POSITIVE_INFINITY;
    for (const poll of this.#arrived) {
      if (poll.afterRevision < history.floor) {
        poll.onReady();
      } else {
        batch.add(poll);
        oldest = Math.min(oldest, poll.afterRevision);
      }
    }
    this.#arrived.clear();
    history.scan(oldest, (change) => {
      batch.wake(change);
      return batch.size > 0;
    });
    this.#waiting.advanceTo(tree.revision);
    for (const poll of batch) this.#waiting.add(poll);
  }

  notify(changes: readonly Change[]): void {
    if (this.#waiting.size > 0) for (const change of changes) this.#waiting.wake(change);
    const { addedBytes } = this.#state.history;
    if (addedBytes < this.#nextProgressAt) return;
    this.#nextProgressAt = Number.POSITIVE_INFINITY;
    for (const [listener, dueAt] of this.#progressListeners) {
      if (dueAt > addedBytes) {
        this.#nextProgressAt = dueAt;
        break;
      }
      this.#progressListeners.delete(listener);
      listener();
    }
  }

  /** Calls the listener once, well before the present revision leaves the history. Returns a function that cancels. */
  onProgress(listener: () => void): () => void {
    const dueAt = this.#state.history.addedBytes + PROGRESS_BYTES;
    this.#progressListeners.set(listener, dueAt);
    this.#nextProgressAt = Math.min(this.#nextProgressAt, dueAt);
    return () => this.#progressListeners.delete(listener);
  }

  /** A revision through which none of these polls has missed anything. */
  progressOf(polls: Iterable<Poll>): number {
    let { revision } = this.#state.tree;
    for (const poll of polls) if (!this.#waiting.has(poll)) revision = Math.min(revision, poll.afterRevision);
    return revision;
  }

  /** The answer to a ready poll: as many matching changes as fit in a frame. */
  collect(poll: Poll): extended.WatchReply.$Properties {
    const { history, tree } = this.#state;
    if (poll.afterRevision < history.floor) {
      const error = `the changes after revision ${poll.afterRevision} are no longer kept, only those after ${history.floor}; read the present state and watch from its revision`;
      return { status: client.Status.HISTORY_LOST, error, revision: history.floor };
    }
    const changes: extended.Change.$Properties[] = [];
    let revision = Math.max(tree.revision, poll.afterRevision);
    let { skip } = poll;
    let bytes = ENVELOPE_BYTES;
    history.scan(poll.afterRevision, (cursor) => {
      if (!matches(poll, cursor) || skip-- > 0) return true;
      const change = cursor.read();
      bytes += ENVELOPE_BYTES + change.path.length + change.contents.length;
      if (bytes > MAX_PAYLOAD_BYTES) {
        revision = change.revision - 1;
        return false;
      }
      changes.push({ ...change, path: fromByteString(change.path), contents: fromByteString(change.contents) });
      return true;
    });
    return { status: client.Status.OK, revision, changes };
  }
}
