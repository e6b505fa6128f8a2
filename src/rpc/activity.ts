// How busy a connection is, whatever protocol it speaks.
import type { Clock } from "../platform/clock.js";

const MINUTE_MS = 60_000;

export interface ConnectionReport {
  readonly protocol: string;
  readonly address: string | undefined;
  /** The subject of its certificate. */
  readonly identity: string | undefined;
  readonly activity: Activity;
}

/** Anything that takes connections from clients. */
export interface ConnectionSource {
  connections(): Iterable<ConnectionReport>;
}

export class Activity {
  /** Whoever serves the connection keeps these two. */
  requests = 0;
  watches = 0;
  readonly #clock: Clock;
  readonly #openedAt: number;
  #minute = 0;
  /** What `requests` was when the present minute began, when the one before it did, and at the last `settle`. */
  #atThisMinute = 0;
  #atLastMinute = 0;
  #settled = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#openedAt = clock.now();
  }

  get ageMs(): number {
    return this.#clock.now() - this.#openedAt;
  }

  /** In the present minute of its life, and the one before. */
  get recentRequests(): number {
    this.settle();
    return this.requests - this.#atLastMinute;
  }

  /** Dates the requests that were counted since the last call. So a batch of them costs one look at the clock. */
  settle(): void {
    const minute = Math.floor(this.ageMs / MINUTE_MS);
    if (minute > this.#minute) {
      this.#atLastMinute = minute === this.#minute + 1 ? this.#atThisMinute : this.#settled;
      this.#atThisMinute = this.#settled;
      this.#minute = minute;
    }
    this.#settled = this.requests;
  }
}
