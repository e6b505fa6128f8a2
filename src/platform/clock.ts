import { performance } from "node:perf_hooks";

export type Cancel = () => void;

/** Time, and the turns of the event loop. No task runs before the call that scheduled it has returned. */
export interface Clock {
  /** Monotonic milliseconds. */
  now(): number;
  /** Milliseconds since 1970, for people to read. */
  wallTime(): number;
  /** Runs `task` as soon as the present input has been handled. */
  next(task: () => void): void;
  /** Runs `task` once all the inputs that have already arrived have been handled. */
  soon(task: () => void): void;
  after(delayMs: number, task: () => void): Cancel;
  /** Like `after`, but the process may end before then. */
  inBackground(delayMs: number, task: () => void): Cancel;
}

/** Node runs a longer timer at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

function startTimer(delayMs: number, task: () => void, keepsProcess: boolean): Cancel {
  let timer: NodeJS.Timeout;
  const wait = (leftMs: number): void => {
    const next = leftMs > MAX_TIMER_MS ? (): void => wait(leftMs - MAX_TIMER_MS) : task;
    timer = setTimeout(next, Math.max(0, Math.min(Math.ceil(leftMs), MAX_TIMER_MS)));
    if (!keepsProcess) timer.unref();
  };
  wait(delayMs);
  return () => clearTimeout(timer);
}

export const SYSTEM_CLOCK: Clock = {
  now: () => performance.now(),
  wallTime: () => Date.now(),
  next: (task) => process.nextTick(task),
  soon: (task) => void setImmediate(task),
  after: (delayMs, task) => startTimer(delayMs, task, true),
  inBackground: (delayMs, task) => startTimer(delayMs, task, false),
};

/** Runs `task` again and again, in the background. */
export function every(clock: Clock, periodMs: number, task: () => void): Cancel {
  const tick = (): void => {
    cancel = clock.inBackground(periodMs, tick);
    task();
  };
  let cancel = clock.inBackground(periodMs, tick);
  return () => cancel();
}

export function sleep(clock: Clock, delayMs: number): Promise<void> {
  return new Promise((resolve) => clock.after(delayMs, resolve));
}

/** Settles as `work` does, unless the time runs out first. The work itself goes on. */
export function within<Result>(clock: Clock, limitMs: number, work: Promise<Result>, problem: string): Promise<Result> {
  return new Promise((resolve, reject) => {
    const cancel = clock.after(limitMs, () => reject(new Error(problem)));
    work.then(resolve, reject).finally(cancel);
  });
}
