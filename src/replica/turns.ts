import type { Cancel, Clock } from "../platform/clock.js";

const NEVER = Number.POSITIVE_INFINITY;

/** Runs a replica's flush once in each turn of the event loop that had an input, and whenever a deadline comes. */
export class Turns {
  readonly #clock: Clock;
  readonly #flush: () => void;
  #isScheduled = false;
  #wakeAt = NEVER;
  #cancelWake: Cancel | undefined;

  constructor(clock: Clock, flush: () => void) {
    this.#clock = clock;
    this.#flush = () => {
      this.#isScheduled = false;
      flush();
    };
  }

  get isScheduled(): boolean {
    return this.#isScheduled;
  }

  schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    this.#clock.soon(this.#flush);
  }

  /** Waking early is harmless, so the timer is left alone when its deadline only moves later. */
  scheduleBy(deadline: number): void {
    if (deadline >= this.#wakeAt) return;
    this.#cancelWake?.();
    this.#wakeAt = deadline;
    this.#cancelWake = this.#clock.after(Math.max(0, deadline - this.#clock.now()), () => {
      this.#wakeAt = NEVER;
      this.schedule();
    });
  }

  stop(): void {
    this.#cancelWake?.();
  }
}
