import type { Platform } from "../../rpc/platform.js";
import { onAbort } from "../signals.js";

const FIRST_PAUSE_MS = 10;
const MAX_PAUSE_MS = 2000;

/** Waits longer after each failure in a row, or until the signal aborts. */
export function backOff({ clock, random }: Platform, failures: number, signal: AbortSignal): Promise<void> {
  if (signal.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const finish = (): void => {
      for (const cancel of cancellers) cancel();
      resolve();
    };
    const pauseMs = (Math.min(MAX_PAUSE_MS, FIRST_PAUSE_MS * 2 ** failures) * (1 + random())) / 2;
    const cancellers = [clock.after(pauseMs, finish), onAbort(signal, finish)];
  });
}
