import type { Clock } from "../../platform/clock.js";

/** Commands that can wait enter the log together, this often at most. */
const PERIOD_MS = 25;
/** A command can wait if it would still be in time after this long. */
export const LEAST_SLACK_MS = 40 * PERIOD_MS;

/** A thousand clients' renewals would otherwise cost a sync each, on every server. A lone one is not delayed. */
export class Gathering {
  readonly #clock: Clock;
  /** Undefined unless some have passed within the period. Each connection's limit on calls bounds it. */
  #waiting: (() => void)[] | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  pass(proceed: () => void): void {
    if (this.#waiting) this.#waiting.push(proceed);
    else this.#release([proceed]);
  }

  #release(batch: readonly (() => void)[]): void {
    this.#waiting = batch.length > 0 ? [] : undefined;
    const next = this.#waiting;
    if (next) this.#clock.inBackground(PERIOD_MS, () => this.#release(next));
    for (const proceed of batch) proceed();
  }
}
