// What a client must give back: its leases, and its places in locks' queues.
import { type Cancel, type Clock, within } from "../../platform/clock.js";
import { ClosedError, throwAsPartlyDone } from "../errors.js";
import type { CallOptions } from "../types.js";

/** How long closing waits for them. A lease that cannot be revoked by then expires by itself. */
const CLEAN_UP_TIMEOUT_MS = 2000;
export const CLEAN_UP_LIMITS: CallOptions = { timeoutMs: CLEAN_UP_TIMEOUT_MS };

type CleanUp = (limits: CallOptions | undefined) => Promise<void>;

export class CleanUps {
  readonly #dueAtClose = new Set<CleanUp>();
  readonly #underWay = new Set<Promise<unknown>>();

  atClose(cleanUp: CleanUp): Cancel {
    this.#dueAtClose.add(cleanUp);
    return () => this.#dueAtClose.delete(cleanUp);
  }

  /** Makes `finish` wait for it. Nobody hears of its failure. */
  inBackground(work: Promise<unknown>): void {
    const forget = (): boolean => this.#underWay.delete(ended);
    const ended: Promise<unknown> = work.then(forget, forget);
    this.#underWay.add(ended);
  }

  /** The caller hears of the first try. If that fails, others may be waiting, so a second follows in the background. */
  persist(cleanUp: CleanUp, limits: CallOptions | undefined, laterLimits: CallOptions): Promise<void> {
    const first = cleanUp(limits);
    this.inBackground(first.catch(() => cleanUp(laterLimits)));
    return first.catch((error: unknown) =>
      error instanceof ClosedError ? Promise.reject(error) : throwAsPartlyDone(error),
    );
  }

  /** Starts those that are due at closing. */
  begin(): void {
    for (const cleanUp of this.#dueAtClose) this.inBackground(cleanUp(CLEAN_UP_LIMITS));
  }

  async finish(clock: Clock): Promise<void> {
    await within(clock, CLEAN_UP_TIMEOUT_MS, Promise.all(this.#underWay), "not finished").catch(() => {});
  }
}
