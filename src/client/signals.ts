import type { Cancel, Clock } from "../platform/clock.js";
import { InvalidArgumentError } from "./errors.js";

/** Starts the timer for a user's timeout, where 0 means for ever. */
export function afterTimeout(clock: Clock, timeoutMs: number, task: () => void): Cancel | undefined {
  if (!(typeof timeoutMs === "number" && timeoutMs >= 0)) {
    throw new InvalidArgumentError(`timeoutMs must be a number of at least 0, not ${timeoutMs}`);
  }
  return timeoutMs === 0 || timeoutMs === Number.POSITIVE_INFINITY ? undefined : clock.after(timeoutMs, task);
}

const abortListeners = new WeakMap<AbortSignal, Set<() => void>>();

/** Many calls may share a signal, so they share one listener on it too. */
export function onAbort(signal: AbortSignal, listener: () => void): Cancel {
  let listeners = abortListeners.get(signal);
  if (!listeners) {
    const all = new Set<() => void>();
    const tellAll = (): void => {
      for (const each of all) each();
    };
    signal.addEventListener("abort", tellAll, { once: true });
    abortListeners.set(signal, all);
    listeners = all;
  }
  listeners.add(listener);
  return () => listeners.delete(listener);
}
