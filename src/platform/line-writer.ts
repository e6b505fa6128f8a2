import fs from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { endsWithin } from "./deadline.js";
import type { Sink } from "./sinks.js";

const MAX_WAITING_BYTES = 1024 * 1024;
/** How soon a full pipe or terminal is tried again. */
const RETRY_MS = 10;
/** How long anyone waits for a file that does not answer. */
const PATIENCE_MS = 2000;
const HUNG_AFTER_MS = 500;
const MAX_WAITING_SWITCHES = 16;
const LINES_PER_CALL = 256;
const BYTES_PER_CALL = 1024 * 1024;
const NEWLINE = 0x0a;

const write = promisify(fs.write);

interface Line {
  readonly bytes: Buffer;
  /** How many lines it holds. For the note of a gap, how many were dropped. */
  readonly count: number;
  readonly isGap: boolean;
}

export class StalledFileError extends Error {}

function join(lines: readonly Line[]): Buffer {
  return Buffer.concat(lines.map(({ bytes }) => bytes));
}

function firstFew(lines: readonly Line[]): Line[] {
  let [count, bytes] = [0, 0];
  while (count < LINES_PER_CALL && bytes < BYTES_PER_CALL && count < lines.length)
    bytes += lines[count++]?.bytes.length ?? 0;
  return lines.slice(0, count);
}

function isFull(error: unknown): boolean {
  return (error as NodeJS.ErrnoException).code === "EAGAIN";
}

/**
 * Appends lines to a file, pipe or terminal without ever making the event loop wait. If the sink is slow, lines queue
 * up to a limit, and the rest are dropped and counted. It makes one system call at a time, so a hung disk holds only
 * one thread of the pool.
 */
export class LineWriter {
  /** Lines lost since the start, for lack of room or to a failed write. */
  dropped = 0;
  readonly #describeGap: (count: number) => string;
  readonly #maxWaitingBytes: number;
  #sink: Sink | undefined;
  /** The queue. `#written` bytes of its first line have been written already. */
  #waiting: Line[] = [];
  #waitingBytes = 0;
  #written = 0;
  #unreported = 0;
  /** A failed write left half a line in the sink. */
  #torn = false;
  #draining: Promise<void> | undefined;
  #latestCall: Promise<unknown> = Promise.resolve();
  /** How many lines, from the front of the queue, are being written right now. */
  #inFlight = 0;
  #waitingSwitches = 0;

  /** `describeGap` makes the line that stands in for dropped ones. Lines wait until there is a sink. */
  constructor(describeGap: (count: number) => string, sink?: Sink, maxWaitingBytes: number = MAX_WAITING_BYTES) {
    this.#maxWaitingBytes = maxWaitingBytes;
    this.#describeGap = describeGap;
    this.#sink = sink;
  }

  /** Each line must hold its own line break. Several at once are cheaper, and are kept or dropped together. */
  write(lines: string, count = 1): void {
    if (this.#waitingBytes >= this.#maxWaitingBytes) {
      this.#drop(count);
      return;
    }
    this.#noteGap();
    this.#enqueue(lines, count, false);
    this.#draining ??= this.#drain();
  }

  /** Lines go to the new sink from then on. If `open` rejects or stalls, so does this, and the old sink stays. */
  async switchTo(open: () => Promise<Sink>): Promise<void> {
    const stalled = new StalledFileError("its disk does not answer");
    if (this.#waitingSwitches >= MAX_WAITING_SWITCHES) throw stalled;
    this.#waitingSwitches++;
    let [abandoned, switched] = [false, false];
    const work = this.#inTurn(async () => {
      this.#waitingSwitches--;
      if (abandoned) return;
      let unwanted: Sink | undefined = await open();
      if (!abandoned) {
        [unwanted, this.#sink, switched] = [this.#sink, unwanted, true];
        // The rest of a line would be nonsense in another file, so that line starts again.
        this.#written = (this.#waiting[0]?.bytes.subarray(0, this.#written).lastIndexOf(NEWLINE) ?? -1) + 1;
      }
      await unwanted?.close().catch(() => {});
    });
    abandoned = !(await endsWithin(PATIENCE_MS, work));
    if (!switched) throw stalled;
  }

  /** Resolves once no line is waiting, or after two seconds. */
  async flush(): Promise<void> {
    await endsWithin(PATIENCE_MS, Promise.all([this.#draining, this.#latestCall]));
  }

  /** Whether a thread of the pool is stuck in a call of this writer's. `process.exit` would wait for it. */
  async isHung(): Promise<boolean> {
    return !(await endsWithin(HUNG_AFTER_MS, this.#latestCall));
  }

  /** For a process that must end without another turn of the event loop. On a hung disk, this never returns. */
  flushBlocking(): void {
    const descriptor = this.#sink?.descriptor;
    if (descriptor === undefined) return;
    const pause = (): unknown => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, RETRY_MS);
    // The event loop will not turn again, so we cannot hear how the write under way ends. Give it time to finish.
    if (this.#inFlight > 0) pause();
    this.#noteGap();
    let bytes = join(this.#waiting.slice(this.#inFlight)).subarray(this.#inFlight > 0 ? 0 : this.#written);
    for (const deadline = performance.now() + PATIENCE_MS; bytes.length > 0 && performance.now() < deadline; ) {
      try {
        bytes = bytes.subarray(fs.writeSync(descriptor, bytes));
      } catch (error) {
        if (!isFull(error)) return;
        pause();
      }
    }
  }

  #enqueue(line: string, count: number, isGap: boolean): void {
    const bytes = Buffer.from(line);
    this.#waiting.push({ bytes, count, isGap });
    this.#waitingBytes += bytes.length;
  }

  #drop(count: number): void {
    this.dropped += count;
    this.#unreported += count;
  }

  #noteGap(): void {
    if (this.#unreported > 0) this.#enqueue(this.#describeGap(this.#unreported), this.#unreported, true);
    this.#unreported = 0;
  }

  #inTurn<Result>(call: () => Promise<Result>): Promise<Result> {
    const result = this.#latestCall.then(call);
    this.#latestCall = result.catch(() => {});
    return result;
  }

  async #drain(): Promise<void> {
    while (this.#waiting.length > 0) {
      if (!(await this.#inTurn(() => this.#writeSome()))) await sleep(RETRY_MS, undefined, { ref: false });
    }
    this.#draining = undefined;
  }

  /** Resolves to false when the sink can take nothing yet. */
  async #writeSome(): Promise<boolean> {
    const sink = this.#sink;
    try {
      if (sink?.descriptor === undefined) await sink?.connect?.();
      if (sink?.descriptor === undefined) return false;
      if (this.#torn) await write(sink.descriptor, Buffer.of(NEWLINE));
      this.#torn = false;
      const lines = firstFew(this.#waiting);
      this.#inFlight = lines.length;
      this.#consume((await write(sink.descriptor, join(lines).subarray(this.#written))).bytesWritten);
      if (this.#waitingBytes < this.#maxWaitingBytes) this.#noteGap();
    } catch (error) {
      if (isFull(error)) return false;
      this.#discardWaiting();
    } finally {
      this.#inFlight = 0;
    }
    return true;
  }

  #consume(byteCount: number): void {
    this.#written += byteCount;
    let done = 0;
    for (const { bytes } of this.#waiting) {
      if (this.#written < bytes.length) break;
      this.#written -= bytes.length;
      this.#waitingBytes -= bytes.length;
      done++;
    }
    this.#waiting.splice(0, done);
  }

  /** Drops the queue after a failed write, as to a full disk or a closed pipe. The next line will try again. */
  #discardWaiting(): void {
    for (const { count, isGap } of this.#waiting) {
      if (isGap) this.#unreported += count;
      else this.#drop(count);
    }
    this.#torn ||= this.#written > 0;
    [this.#waiting, this.#waitingBytes, this.#written] = [[], 0, 0];
  }
}
