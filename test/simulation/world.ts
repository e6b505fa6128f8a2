import { Random } from "./random.js";

interface Event {
  readonly at: number;
  readonly order: number;
  /** Undefined once it is cancelled. */
  task: (() => void) | undefined;
}

/** A promise that the product makes was broken. */
export class Violation extends Error {
  constructor(check: string, detail: string) {
    super(`${check}: ${detail}`);
  }
}

/** Far more than any healthy run needs; reaching it means that something spins. */
const MAX_EVENTS = 2_000_000;
const FIRST_WALL_TIME = Date.UTC(2030, 0);

function isBefore(a: Event, b: Event): boolean {
  return a.at < b.at || (a.at === b.at && a.order < b.order);
}

/** True time, the order of events and the source of chance. */
export class World {
  /** Milliseconds. */
  now = 0;
  eventCount = 0;
  /** Folds in the time of every event, so that two runs can be compared. */
  fingerprint = 0;
  readonly random: Random;
  /** How often each fault and each notable path occurred. */
  readonly counts = new Map<string, number>();
  /** Undefined unless the run is being traced. */
  readonly trace: ((line: string) => void) | undefined;
  readonly #heap: Event[] = [];
  #order = 0;
  #failure: unknown;

  constructor(seed: number, print?: (line: string) => void) {
    this.random = new Random(seed);
    this.trace = print && ((line) => print(`${this.now.toFixed(2).padStart(9)} ${line}`));
  }

  /** Milliseconds since 1970. A cluster that is restored now has revisions of 16 digits. */
  get wallTime(): number {
    return FIRST_WALL_TIME + Math.floor(this.now);
  }

  count(what: string, detail?: string): void {
    this.counts.set(what, (this.counts.get(what) ?? 0) + 1);
    if (detail !== undefined) this.trace?.(`${what}: ${detail}`);
  }

  after(delayMs: number, task: () => void): Event {
    const heap = this.#heap;
    const event: Event = { at: this.now + delayMs, order: this.#order++, task };
    let position = heap.length;
    while (position > 0) {
      const parent = heap[(position - 1) >> 1] as Event;
      if (!isBefore(event, parent)) break;
      heap[position] = parent;
      position = (position - 1) >> 1;
    }
    heap[position] = event;
    return event;
  }

  /** Returns whether the condition came to hold in time. */
  runUntil(condition: () => boolean, limitMs: number): boolean {
    const deadline = this.now + limitMs;
    while (!condition()) if (!this.#step(deadline)) return false;
    return true;
  }

  /** The same for code that uses promises: all that an event sets off has run before the next event does. */
  async settleUntil(condition: () => boolean, limitMs: number): Promise<boolean> {
    const deadline = this.now + limitMs;
    for (;;) {
      // From inside a promise job, Node runs a tick only once there are no more jobs.
      await new Promise((resolve) => process.nextTick(resolve));
      if (this.#failure) throw this.#failure;
      if (condition()) return true;
      if (!this.#step(deadline)) return false;
    }
  }

  /** Ends the run before its next event. */
  readonly fail = (error: unknown): void => {
    this.#failure ??= error;
  };

  runFor(durationMs: number): void {
    this.runUntil(() => false, durationMs);
  }

  /** Returns false, at the deadline, if no event is due by then. */
  #step(deadline: number): boolean {
    while (this.#heap[0] && !this.#heap[0].task) this.#removeFirst();
    const event = this.#heap[0];
    if (!event || event.at > deadline) {
      this.now = deadline;
      return false;
    }
    this.#removeFirst();
    this.now = Math.max(this.now, event.at);
    this.fingerprint = (Math.imul(this.fingerprint, 31) + event.at * 1000) | 0;
    if (++this.eventCount > MAX_EVENTS) throw new Violation("progress", `${MAX_EVENTS} events have not ended the run`);
    event.task?.();
    return true;
  }

  #removeFirst(): void {
    const heap = this.#heap;
    const last = heap.pop() as Event;
    if (heap.length === 0) return;
    let position = 0;
    for (let child = 1; child < heap.length; child = 2 * position + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1] as Event, heap[child] as Event)) child++;
      if (!isBefore(heap[child] as Event, last)) break;
      heap[position] = heap[child] as Event;
      position = child;
    }
    heap[position] = last;
  }
}
