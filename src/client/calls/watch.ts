import { extended } from "../../protocol/generated/messages.js";
import { MIB } from "../../protocol/limits.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { EMPTY, toBuffer, toNumber } from "../../protocol/values.js";
import type { Channel } from "../cluster/channel.js";
import type { Binding, Request, RequestKind } from "../cluster/request.js";
import { IN_WATCH_PROGRESS } from "../cluster/revisions.js";
import type { Timeline } from "../cluster/timeline.js";
import { AbortError, HistoryLostError } from "../errors.js";
import { pathToBytes, pathToText } from "../paths.js";
import { onAbort } from "../signals.js";
import type { Change, Watch, WatchEvent } from "../types.js";
import { LongPoll, type Poller, PollGatherer, type SharedPoll } from "./watch-polls.js";

const PROGRESS: RequestKind = {
  service: Service.extended,
  opcode: ExtendedOp.watchProgress,
  writes: false,
  findRevision: IN_WATCH_PROGRESS,
};
/** Past this much unread, a watch stops fetching until its reader catches up. */
export const MAX_BUFFERED_BYTES = 4 * MIB;
const CHANGE_OVERHEAD_BYTES = 200;

const { Kind } = extended.Change;
const TYPES = {
  [Kind.MAKE_DIRECTORY]: "makeDirectory",
  [Kind.REMOVE_FILE]: "removeFile",
  [Kind.REMOVE_DIRECTORY]: "removeDirectory",
} as const;

function decodeChange({ kind, path, contents }: extended.Change.$Properties): Change {
  if (kind !== Kind.WRITE) return { type: TYPES[kind], path: pathToText(path) };
  return { type: "write", path: pathToText(path), contents: Buffer.from(toBuffer(contents)) };
}

export function costOf({ changes }: WatchEvent): number {
  const bytes = (change: Change): number => change.path.length + (change.type === "write" ? change.contents.length : 0);
  return changes.reduce((sum, change) => sum + CHANGE_OVERHEAD_BYTES + bytes(change), 0);
}

export function bindWatch(timeline: Timeline | undefined): Binding {
  return { timeline, Kind: HistoryLostError, subject: "the watch's revision" };
}

interface WatchTarget {
  readonly path: string;
  readonly recursive: boolean;
  readonly afterRevision: number;
  /** Whose revision that is. */
  readonly timeline: Timeline | undefined;
  readonly signal: AbortSignal | undefined;
  /** For a waiter that watches a place ahead of its own in a lock's queue. */
  readonly ownToken?: number | undefined;
  /** Its reader wants one event, and can do without the history. So it asks for no more, nor how far it has got. */
  readonly isOnce?: true;
}

class Subscription implements Watch, Poller {
  readonly bindings: readonly Binding[];
  /** The server has said that the place with `ownToken` heads its queue. */
  isFirst = false;
  readonly #watches: Watches;
  readonly #path: Buffer;
  readonly #recursive: boolean;
  readonly #ownToken: number | undefined;
  readonly #isOnce: boolean;
  /** The same for watches that differ only in how far they have got. */
  readonly #subject: string;
  readonly #cancelAbort: (() => void) | undefined;
  #afterRevision: number;
  /** The start of a revision too large for one reply. */
  #partial: WatchEvent | undefined;
  #buffered: WatchEvent[] = [];
  #bufferedBytes = 0;
  #poll: SharedPoll | undefined;
  #wakers: (() => void)[] = [];
  #hasEvent = false;
  #ended = false;
  #error: unknown;

  constructor(watches: Watches, target: WatchTarget) {
    const { path, recursive, afterRevision, timeline, signal, ownToken, isOnce = false } = target;
    this.#isOnce = isOnce;
    this.#watches = watches;
    this.#path = pathToBytes(path);
    this.#recursive = recursive;
    this.#ownToken = ownToken;
    this.#subject = `${recursive} ${ownToken} ${timeline?.number} ${path}`;
    this.bindings = [bindWatch(timeline)];
    this.#afterRevision = afterRevision;
    this.#cancelAbort =
      signal &&
      onAbort(signal, () => {
        this.#buffered = [];
        this.end(new AbortError("the watch was aborted", { cause: signal.reason }));
      });
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  get position(): number | undefined {
    return this.#buffered.length === 0 && !this.#ended ? this.#afterRevision : undefined;
  }

  get question(): Poller["question"] {
    const position = { afterRevision: this.#afterRevision, skip: this.#partial?.changes.length };
    return { path: this.#path, recursive: this.#recursive, ownToken: this.#ownToken, ...position };
  }

  async next(): Promise<IteratorResult<WatchEvent, undefined>> {
    while (this.#buffered.length === 0 && !this.#ended) await new Promise<void>((wake) => this.#wakers.push(wake));
    const value = this.#buffered.shift();
    if (value) {
      this.#bufferedBytes -= costOf(value);
      this.fetch();
      return { value, done: false };
    }
    const error = this.#error;
    this.#error = undefined;
    if (error) throw error;
    return { value: undefined, done: true };
  }

  async return(): Promise<IteratorResult<WatchEvent, undefined>> {
    this.close();
    return { value: undefined, done: true };
  }

  close(): void {
    this.#buffered = [];
    this.end(undefined);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.close();
  }

  fetch(): void {
    if (this.#wantsPoll) this.#poll = this.#watches.polls.pollAlone(this);
  }

  onPollEnded(): void {
    this.#poll = undefined;
    if (!this.#wantsPoll) return;
    const key = `${this.#afterRevision} ${this.#partial?.changes.length} ${this.#subject}`;
    this.#poll = this.#watches.polls.pollTogether(this, key);
  }

  /**
   * Moves the watch on to `revision`, which the answer to `progress` gave. That answer covers only polls that were sent
   * before it and are still unanswered: they have matched nothing so far.
   */
  advance(progress: Request, revision: number): void {
    const poll = this.#poll?.request;
    if (!poll?.connection || poll.sendNumber > progress.sendNumber || this.#partial) return;
    this.#afterRevision = Math.max(this.#afterRevision, revision);
  }

  /** What is buffered is still delivered, and then the error. */
  end(error: unknown): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#error = error;
    this.#cancelAbort?.();
    this.#poll?.leave(this);
    this.#watches.remove(this);
    this.#wake();
  }

  onAnswer(reply: extended.WatchReply): void {
    this.isFirst ||= reply.isFirst;
    const events = this.#partial ? [this.#partial] : [];
    for (const change of reply.changes) {
      const revision = toNumber(change.revision);
      const last = events.at(-1);
      if (last?.revision === revision) last.changes.push(decodeChange(change));
      else events.push({ revision, changes: [decodeChange(change)] });
    }
    // Never move back. The answer to a cancelled poll gives its starting revision, which `advance` may have passed.
    this.#afterRevision = Math.max(this.#afterRevision, toNumber(reply.revision));
    this.#partial = (events.at(-1)?.revision ?? 0) > this.#afterRevision ? events.pop() : undefined;
    for (const event of events) {
      this.#hasEvent = true;
      this.#buffered.push(event);
      this.#bufferedBytes += costOf(event);
    }
    this.#wake();
  }

  get #wantsPoll(): boolean {
    const isDone = this.#ended || (this.#isOnce && this.#hasEvent);
    return !this.#poll && !isDone && this.#bufferedBytes < MAX_BUFFERED_BYTES;
  }

  #wake(): void {
    for (const wake of this.#wakers.splice(0)) wake();
  }
}

/** A client's watches. One extra poll keeps the idle ones' revisions fresh, so that they can resume after a failover. */
export class Watches {
  readonly polls: PollGatherer;
  readonly #channel: Channel;
  readonly #subscriptions = new Set<Subscription>();
  #progress: LongPoll | undefined;

  constructor(channel: Channel) {
    this.#channel = channel;
    this.polls = new PollGatherer(channel);
  }

  open(target: WatchTarget): Subscription {
    if (target.signal?.aborted) throw new AbortError("the watch was aborted", { cause: target.signal.reason });
    const subscription = new Subscription(this, target);
    this.#subscriptions.add(subscription);
    subscription.fetch();
    if (!target.isOnce) this.#followProgress();
    return subscription;
  }

  closeAll(): void {
    for (const subscription of this.#subscriptions) subscription.close();
  }

  remove(subscription: Subscription): void {
    this.#subscriptions.delete(subscription);
    if (this.#subscriptions.size === 0) this.#progress?.succeed();
  }

  #followProgress(): void {
    if (this.#progress || this.#subscriptions.size === 0) return;
    const handle = (body: Buffer): void => {
      const revision = toNumber(extended.WatchProgress.decode(body).revision);
      for (const subscription of this.#subscriptions) subscription.advance(progress, revision);
    };
    const progress = new LongPoll(this.#channel, PROGRESS, () => EMPTY, handle);
    this.#progress = progress;
    progress.promise.then(
      () => {
        this.#progress = undefined;
        this.#followProgress();
      },
      // Whatever refuses this call refuses the polls too, and they report it.
      () => {
        this.#progress = undefined;
      },
    );
    this.#channel.submit(progress);
  }
}
