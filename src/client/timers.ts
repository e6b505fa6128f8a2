import { InvalidArgumentError } from "./errors.js";

/** Node runs a longer timer at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** Like setTimeout, for any length of time. Returns a function that cancels. */
export function after(delayMs: number, task: () => void): () => void {
  let timer: NodeJS.Timeout;
  const wait = (leftMs: number): void => {
    const next = leftMs > MAX_TIMER_MS ? (): void => wait(leftMs - MAX_TIMER_MS) : task;
    timer = setTimeout(next, Math.max(0, Math.min(leftMs, MAX_TIMER_MS)));
  };
  wait(delayMs);
  return () => clearTimeout(timer);
}

/** The same for a user's timeout, where 0 means for ever. */
export function afterTimeout(timeoutMs: number, task: () => void): (() => void) | undefined {
  if (!(typeof timeoutMs === "number" && timeoutMs >= 0)) {
    throw new InvalidArgumentError(`timeoutMs must be a number of at least 0, not ${timeoutMs}`);
  }
  return timeoutMs === 0 || timeoutMs === Number.POSITIVE_INFINITY ? undefined : after(timeoutMs, task);
}

const abortListeners = new WeakMap<AbortSignal, Set<() => void>>();

/** Many calls may share a signal, so they share one listener on it too. Returns a function that cancels. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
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
