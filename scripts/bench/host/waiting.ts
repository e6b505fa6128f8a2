import { setTimeout as sleep } from "node:timers/promises";

export async function within<Result>(limitMs: number, what: string, work: Promise<Result>): Promise<Result> {
  let timer: NodeJS.Timeout | undefined;
  const overdue = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error(`waited ${Math.round(limitMs)} ms for ${what}`)), limitMs);
  });
  return Promise.race([work, overdue]).finally(() => clearTimeout(timer));
}

export interface Patience {
  readonly limitMs?: number;
  readonly pauseMs?: number;
}

/** Repeats `check` until it gives something other than false, undefined or an error. */
export async function until<Result>(
  what: string,
  check: () => Promise<Result | false | undefined>,
  { limitMs = 60_000, pauseMs = 20 }: Patience = {},
): Promise<Result> {
  const deadline = performance.now() + limitMs;
  let cause: unknown;
  while (performance.now() < deadline) {
    try {
      const result = await within(deadline - performance.now(), "an answer", check());
      if (result !== false && result !== undefined) return result;
    } catch (error) {
      cause = error;
    }
    await sleep(pauseMs);
  }
  throw new Error(`waited ${limitMs} ms for ${what}`, { cause });
}

/** Milliseconds that `work` took. */
export async function timed(work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}

/** Runs `task` for each number below `count`, `width` at a time. */
export async function inParallel(
  count: number,
  width: number,
  task: (index: number) => Promise<unknown>,
): Promise<void> {
  let next = 0;
  const lanes = Array.from({ length: width }, async () => {
    while (next < count) await task(next++);
  });
  await Promise.all(lanes);
}
