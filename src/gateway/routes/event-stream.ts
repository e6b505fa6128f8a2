// One watch, as server-sent events.
import type { ServerResponse } from "node:http";
import type { Client } from "../../client/client.js";
import { outlived } from "../../client/cluster/request.js";
import type { Timeline } from "../../client/cluster/timeline.js";
import { HistoryLostError } from "../../client/errors.js";
import type { Watch, WatchEvent } from "../../client/types.js";
import { eventJson } from "../../json/output.js";
import { toPrintableJson } from "../../text/printable.js";
import { SAFE_HEADERS } from "../http/app.js";
import { untilTaken } from "../http/long-answers.js";
import { isExpected, problemOf } from "../http/problems.js";
import { MAX_UNREAD_EVENT_BYTES, STREAM_KEEP_ALIVE_MS } from "../limits.js";
import { formatEventId, NOWHERE, type Position } from "./event-ids.js";

const HEADERS = {
  ...SAFE_HEADERS,
  "content-type": "text/event-stream",
  // Tells nginx and its like to pass events on at once.
  "x-accel-buffering": "no",
};
const RECONNECT_MS = 500;
/** After a reader has stalled this long, the library's buffer for it is let go. The cluster's history holds the rest. */
const BUFFERED_STALL_MS = 1000;

interface StreamTarget {
  readonly path: Buffer;
  readonly recursive: boolean;
  /** Undefined starts from the present revision. */
  readonly after: Position | undefined;
  /** Whether ids give epochs too. */
  readonly epochs: boolean;
}

function problemEvent(error: Parameters<typeof problemOf>[0]): string {
  return `event: problem\ndata: ${toPrintableJson(problemOf(error))}\n\n`;
}

/** A stream that ends at once, which asks the reader to try again. */
export function putOff(response: ServerResponse, after: Position, error: unknown): void {
  response.writeHead(200, HEADERS).write(`retry: ${RECONNECT_MS}\nid: ${formatEventId(after)}\n\n`);
  response.end(isExpected(error) ? problemEvent(error) : "");
}

/** Shared by a gateway's streams. */
interface Backlog {
  bytes: number;
}

export class EventStream {
  readonly #client: Client;
  readonly #target: StreamTarget;
  readonly #response: ServerResponse;
  readonly #signal: AbortSignal;
  /** Every change through this revision has been written to the response. */
  #position = 0;
  /** Whose revision that is. */
  #timeline: Timeline | undefined;
  /** Undefined before `open`, and from when a reader stalls until it has caught up. */
  #watch: Watch | undefined;
  #first: Promise<IteratorResult<WatchEvent>> | undefined;

  constructor(client: Client, target: StreamTarget, response: ServerResponse, signal: AbortSignal) {
    this.#client = client;
    this.#target = target;
    this.#response = response;
    this.#signal = signal;
  }

  /** Writes nothing, so that a refusal can still have a status of its own. */
  async open(): Promise<void> {
    const { after } = this.#target;
    const latestRevision = async (): Promise<number> =>
      (await this.#client.transaction({}, { signal: this.#signal })).revision;
    this.#position = after?.revision ?? (await latestRevision());
    const watch = await this.#startWatch(undefined);
    this.#timeline = this.#client.timeline;
    if (after?.epoch !== undefined && after.epoch !== this.#timeline?.epochOf(after.revision)) {
      watch.close();
      throw new HistoryLostError(outlived(`event ${formatEventId(after)}`));
    }
    this.#first = watch.next();
    // The cluster does not acknowledge a watch, so we wait long enough to have heard a refusal, as for lost history.
    // The server sends one within a turn of its event loop, so it arrives before two more round trips have ended.
    await Promise.race([this.#first, latestRevision().then(latestRevision)]);
  }

  /** Settles when the stream has ended. Only a bug rejects. */
  async run(backlog: Backlog): Promise<void> {
    const response = this.#response;
    response.writeHead(200, HEADERS).write(`retry: ${RECONNECT_MS}\nid: ${this.#id}\n\n`);
    const keepAlive = setInterval(() => this.#sendKeepAlive(), STREAM_KEEP_ALIVE_MS);
    try {
      for (let step = await this.#next(); !step.done; step = await this.#next()) {
        if (!this.#send(step.value)) await this.#waitForReader(backlog);
      }
      response.end();
    } catch (error) {
      this.#end(error);
      if (!isExpected(error)) throw error;
    } finally {
      clearInterval(keepAlive);
      this.#watch?.close();
    }
  }

  get #id(): string {
    const revision = this.#position;
    return formatEventId({ revision, epoch: this.#target.epochs ? this.#timeline?.epochOf(revision) : undefined });
  }

  get #isOutlived(): boolean {
    return this.#timeline !== undefined && this.#timeline !== this.#client.timeline;
  }

  async #startWatch(timeoutMs: number | undefined): Promise<Watch> {
    if (this.#isOutlived) throw new HistoryLostError(outlived("the stream"));
    const { path, recursive } = this.#target;
    const options = { recursive, afterRevision: this.#position, signal: this.#signal, timeoutMs };
    this.#watch = await this.#client.watch(path, options);
    return this.#watch;
  }

  #next(): Promise<IteratorResult<WatchEvent>> {
    const first = this.#first;
    this.#first = undefined;
    return first ?? this.#watch?.next() ?? this.#startWatch(0).then((watch) => watch.next());
  }

  /** Returns whether the reader has room for more. */
  #send(event: WatchEvent): boolean {
    this.#position = event.revision;
    return this.#response.write(`id: ${this.#id}\ndata: ${toPrintableJson(eventJson(event))}\n\n`);
  }

  #sendKeepAlive(): void {
    if (this.#response.writableNeedDrain) return;
    this.#position = this.#watch?.position ?? this.#position;
    this.#response.write(`: keep-alive\nid: ${this.#id}\n\n`);
  }

  async #waitForReader(backlog: Backlog): Promise<void> {
    const unreadBytes = this.#response.writableLength;
    backlog.bytes += unreadBytes;
    // The gateway holds too much. Cutting this stream loses nothing, as its reader resumes from the last event it got.
    if (backlog.bytes > MAX_UNREAD_EVENT_BYTES) this.#response.destroy();
    const letGo = setTimeout(() => {
      this.#watch?.close();
      this.#watch = undefined;
    }, BUFFERED_STALL_MS);
    await untilTaken(this.#response, this.#signal);
    clearTimeout(letGo);
    backlog.bytes -= unreadBytes;
  }

  #end(error: unknown): void {
    const isWorthTelling = isExpected(error) && !this.#signal.aborted;
    // An EventSource resumes whatever it is told, and its last id may soon be a revision of the new timeline too.
    const id = this.#isOutlived ? `id: ${formatEventId(NOWHERE)}\n` : "";
    this.#response.end(isWorthTelling ? id + problemEvent(error) : "");
  }
}
