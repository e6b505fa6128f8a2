// One watch, as server-sent events.
import type { ServerResponse } from "node:http";
import { outlived } from "../../client/cluster/request.js";
import type { Timeline } from "../../client/cluster/timeline.js";
import { HistoryLostError, TimeoutError } from "../../client/errors.js";
import type { TreeWalk } from "../../client/subtree-types.js";
import type { Watch, WatchEvent } from "../../client/types.js";
import { untilTaken } from "../http/long-answers.js";
import { isExpected } from "../http/problems.js";
import { MAX_UNREAD_EVENT_BYTES, STREAM_KEEP_ALIVE_MS } from "../limits.js";
import type { Services } from "../services.js";
import { formatEventId, NOWHERE, type Position } from "./event-ids.js";
import { beginStream, changesEvent, positionEvent, problemEvent, RETRY, stateEvent, stateOf } from "./events.js";
import { isPositionLost } from "./waits.js";

/** After a reader has stalled this long, the library's buffer for it is let go. The cluster's history holds the rest. */
const BUFFERED_STALL_MS = 1000;

interface StreamTarget {
  readonly path: Buffer;
  readonly recursive: boolean;
  /** Undefined starts from the present revision. */
  readonly after: Position | undefined;
  /** Whether ids give epochs too. */
  readonly epochs: boolean;
  /** Whether a reader that has no position, or has lost it, gets the state. */
  readonly initial: boolean;
}

/** Shared by a gateway's streams. */
export interface StreamParts extends Pick<Services, "client" | "link" | "walks"> {
  unreadBytes: number;
}

export class EventStream {
  readonly #parts: StreamParts;
  readonly #target: StreamTarget;
  readonly #response: ServerResponse;
  readonly #signal: AbortSignal;
  /** Every change through this revision has been written to the response. */
  #revision = 0;
  /** Whose revision that is. */
  #timeline: Timeline | undefined;
  /** Undefined until the reader has a position, and from when it stalls until it has caught up. */
  #watch: Watch | undefined;
  #first: Promise<IteratorResult<WatchEvent>> | undefined;
  #isSendingState = false;

  constructor(parts: StreamParts, target: StreamTarget, response: ServerResponse, signal: AbortSignal) {
    this.#parts = parts;
    this.#target = target;
    this.#response = response;
    this.#signal = signal;
  }

  /** Sends the first event. It writes nothing until it has one, so that a refusal can still have a status of its own. */
  async open(): Promise<void> {
    const { after, initial } = this.#target;
    if (initial && !after) return this.#sendState();
    try {
      await this.#openWatch(after);
    } catch (error) {
      if (initial && isPositionLost(error)) return this.#sendState();
      throw error;
    }
    beginStream(this.#response).write(RETRY + positionEvent(this.#position));
  }

  /** Settles when the stream has ended. Only a bug rejects. */
  async run(): Promise<void> {
    const keepAlive = setInterval(() => this.#sendKeepAlive(), STREAM_KEEP_ALIVE_MS);
    try {
      while (!(await this.#forwardChanges())) await this.#sendState();
      this.#response.end();
    } catch (error) {
      this.#end(error);
      if (!isExpected(error)) throw error;
    } finally {
      clearInterval(keepAlive);
      this.#dropWatch();
    }
  }

  get #position(): Position {
    const revision = this.#revision;
    return { revision, epoch: this.#target.epochs ? this.#timeline?.epochOf(revision) : undefined };
  }

  get #isOutlived(): boolean {
    return this.#timeline !== undefined && this.#timeline !== this.#parts.client.timeline;
  }

  async #openWatch(after: Position | undefined): Promise<void> {
    const { client } = this.#parts;
    const latestRevision = async (): Promise<number> =>
      (await client.transaction({}, { signal: this.#signal })).revision;
    this.#revision = after?.revision ?? (await latestRevision());
    const watch = await this.#startWatch(undefined);
    this.#timeline = client.timeline;
    if (after?.epoch !== undefined && after.epoch !== this.#timeline?.epochOf(after.revision)) {
      watch.close();
      throw new HistoryLostError(outlived(`event ${formatEventId(after)}`));
    }
    this.#first = watch.next();
    // The cluster does not acknowledge a watch, so we wait long enough to have heard a refusal, as for lost history.
    // The server sends one within a turn of its event loop, so it arrives before two more round trips have ended.
    await Promise.race([this.#first, latestRevision().then(latestRevision)]);
  }

  async #startWatch(timeoutMs: number | undefined): Promise<Watch> {
    if (this.#isOutlived) throw new HistoryLostError(outlived("the stream"));
    const { path, recursive } = this.#target;
    const options = { recursive, afterRevision: this.#revision, signal: this.#signal, timeoutMs };
    this.#watch = await this.#parts.client.watch(path, options);
    return this.#watch;
  }

  #dropWatch(): void {
    this.#watch?.close();
    this.#watch = undefined;
    this.#first = undefined;
  }

  #next(): Promise<IteratorResult<WatchEvent>> {
    const first = this.#first;
    this.#first = undefined;
    return first ?? this.#watch?.next() ?? this.#startWatch(0).then((watch) => watch.next());
  }

  /** Resolves to true when the watch has ended, and to false if the reader needs the state again. */
  async #forwardChanges(): Promise<boolean> {
    try {
      for (let step = await this.#next(); !step.done; step = await this.#next()) {
        this.#revision = step.value.revision;
        if (!this.#response.write(changesEvent(this.#position, step.value))) await this.#waitForReader();
      }
      return true;
    } catch (error) {
      if (this.#target.initial && isPositionLost(error)) return false;
      throw error;
    }
  }

  async #sendState(): Promise<void> {
    const { path, recursive } = this.#target;
    this.#dropWatch();
    this.#isSendingState = true;
    // If the state is cut short, the reader's last id may by then be a revision of the new timeline too.
    if (this.#isOutlived && this.#response.headersSent) this.#response.write(positionEvent(NOWHERE));
    const options = { signal: this.#signal, maxDepth: recursive ? undefined : 0 };
    await this.#parts.walks.run(path, options, (walk) => this.#writeState(walk));
    this.#isSendingState = false;
  }

  async #writeState(walk: TreeWalk): Promise<void> {
    const response = this.#response;
    const { revision, entries } = await stateOf(walk);
    this.#revision = revision;
    this.#timeline = this.#parts.client.timeline;
    try {
      for await (const chunk of stateEvent(this.#position, entries)) {
        if (!response.headersSent) beginStream(response);
        if (!response.write(chunk)) await this.#waitForReader();
      }
    } catch (error) {
      // So that a part never passes for the whole.
      if (response.headersSent) response.destroy();
      throw error;
    }
  }

  /** Readers take it to mean that they have missed nothing, so none is sent while the cluster is silent. */
  #sendKeepAlive(): void {
    const isSilent = this.#parts.link.silentMs > STREAM_KEEP_ALIVE_MS;
    if (isSilent || this.#isSendingState || this.#response.writableNeedDrain) return;
    this.#revision = this.#watch?.position ?? this.#revision;
    this.#response.write(`: keep-alive\n${positionEvent(this.#position)}`);
  }

  async #waitForReader(): Promise<void> {
    const parts = this.#parts;
    const unreadBytes = this.#response.writableLength;
    parts.unreadBytes += unreadBytes;
    // The gateway holds too much. Cutting this stream loses nothing, as its reader resumes from the last event it got.
    if (parts.unreadBytes > MAX_UNREAD_EVENT_BYTES) this.#response.destroy();
    const letGo = setTimeout(() => this.#dropWatch(), BUFFERED_STALL_MS);
    await untilTaken(this.#response, this.#signal);
    clearTimeout(letGo);
    parts.unreadBytes -= unreadBytes;
  }

  #end(error: unknown): void {
    const { aborted, reason } = this.#signal;
    // A gateway that is cut off says so. One that is stopping only hangs up.
    const problem = problemEvent(aborted ? reason instanceof TimeoutError && reason : error);
    // An EventSource resumes whatever it is told, and its last id may soon be a revision of the new timeline too.
    const id = problem && this.#isOutlived ? `id: ${formatEventId(NOWHERE)}\n` : "";
    this.#response.end(id + problem);
  }
}
