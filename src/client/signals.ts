import type { Cancel, Clock } from "../platform/clock.js";
import { InvalidArgumentError } from "./errors.js";
import type { CallOptions } from "./types.js";

/** Starts the timer for a user's timeout, where 0 means for ever. */
export function afterTimeout(clock: Clock, timeoutMs: number, task: () => void): Cancel | undefined {
  if (!(typeof timeoutMs === "number" && timeoutMs >= 0)) {
    throw new InvalidArgumentError(`timeoutMs must be a number of at least 0, not ${timeoutMs}`);
  }
  return timeoutMs === 0 || timeoutMs === Number.POSITIVE_INFINITY ? undefined : clock.after(timeoutMs, task);
}

export interface SharedLimits {
  /** The limits for the next request. It gets a moment even when the time is spent, so that it can say what it tried. */
  remaining(): CallOptions;
  isSpent(): boolean;
}

/** For a call of several requests that share one timeout. */
export function sharedLimits(clock: Clock, timeoutMs: number, signal: AbortSignal | undefined): SharedLimits {
  const deadline = clock.now() + timeoutMs;
  return {
    remaining: () => ({ signal, timeoutMs: timeoutMs && Math.max(1, Math.ceil(deadline - clock.now())) }),
    isSpent: () => timeoutMs !== 0 && clock.now() >= deadline,
  };
}

interface Audience {
  readonly listeners: Set<() => void>;
  readonly tellAll: () => void;
}

const audiences = new WeakMap<AbortSignal, Audience>();

function addAudience(signal: AbortSignal): Audience {
  const listeners = new Set<() => void>();
  const tellAll = (): void => {
    for (const each of listeners) each();
  };
  const audience = { listeners, tellAll };
  signal.addEventListener("abort", tellAll, { once: true });
  audiences.set(signal, audience);
  return audience;
}

/** Many calls may share a signal, so they share one listener on it too. */
export function onAbort(signal: AbortSignal, listener: () => void): Cancel {
  const { listeners, tellAll } = audiences.get(signal) ?? addAudience(signal);
  listeners.add(listener);
  return () => {
    if (!listeners.delete(listener) || listeners.size > 0 || signal.aborted) return;
    // Node keeps a signal from `AbortSignal.any` or `timeout` alive for as long as it has a listener.
    // A stand-in for a signal may lack this method.
    signal.removeEventListener?.("abort", tellAll);
    audiences.delete(signal);
  };
}
