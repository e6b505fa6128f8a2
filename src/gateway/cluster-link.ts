// Whether the gateway can reach its cluster. A watch has no timeout, so it would wait in silence if it could not.
import { setTimeout as sleep } from "node:timers/promises";
import type { Client } from "../client/client.js";
import { TimeoutError } from "../client/errors.js";
import { LINK_CHECK_PERIOD_MS, MIN_CUT_OFF_MS } from "./limits.js";

export class ClusterLink {
  /** False from when a check fails until one passes, and before the first has. */
  isUp = false;
  #heardAt = performance.now();

  /** Since the cluster last answered a check, or else since the start. */
  get silentMs(): number {
    return performance.now() - this.#heardAt;
  }

  /** Resolves once `stopping` aborts. Calls `onCutOff` after each check that fails. */
  async keepChecking(
    client: Client,
    callTimeoutMs: number,
    stopping: AbortSignal,
    onCutOff: (reason: TimeoutError) => void,
  ): Promise<void> {
    const limits = { timeoutMs: Math.max(callTimeoutMs, MIN_CUT_OFF_MS), signal: stopping };
    while (!stopping.aborted) {
      try {
        // A read takes the same connection as the watches.
        await client.transaction({}, limits);
        this.isUp = true;
        this.#heardAt = performance.now();
      } catch (error) {
        if (stopping.aborted) return;
        this.isUp = false;
        const remedy = "try again, or use another gateway";
        onCutOff(new TimeoutError(`the gateway has lost its cluster; ${remedy} (${(error as Error).message})`));
      }
      await sleep(LINK_CHECK_PERIOD_MS, undefined, { signal: stopping }).catch(() => {});
    }
  }
}
