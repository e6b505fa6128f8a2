import type { Clock } from "./clock.js";

const SLICE_MS = 4;

/** Does a little of its work, and returns whether it has more to do now. */
export type Job = () => boolean;

/** Runs jobs in rotation, for a few milliseconds in each turn, so that together they cannot hold up the event loop. */
export class TimeSlices {
  readonly #clock: Clock;
  readonly #jobs = new Set<Job>();
  #isScheduled = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Adding a job that is waiting already changes nothing. With "next", a slice runs in this turn, unless one is due. */
  add(job: Job, when: "next" | "soon" = "soon"): void {
    this.#jobs.add(job);
    this.#schedule(when);
  }

  #schedule(when: "next" | "soon"): void {
    if (this.#isScheduled || this.#jobs.size === 0) return;
    this.#isScheduled = true;
    this.#clock[when](() => this.#runSlice());
  }

  #runSlice(): void {
    const until = this.#clock.now() + SLICE_MS;
    for (const job of this.#jobs) {
      this.#jobs.delete(job);
      if (job()) this.#jobs.add(job);
      if (this.#clock.now() >= until) break;
    }
    this.#isScheduled = false;
    this.#schedule("soon");
  }
}
