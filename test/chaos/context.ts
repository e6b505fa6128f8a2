import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { CallOptions } from "../../src/client/index.js";
import { RevisionOrder } from "./checks.js";

/** No fault lasts more than a few seconds, so whatever takes this long is stuck. */
export const PATIENCE_MS = 60_000;
const RETRY_MS = 50;

/** What every part of a run shares. The first failure ends all waiting. */
export class Context {
  readonly counts = new Map<string, number>();
  readonly revisions = new RevisionOrder();
  /** Faults and findings, with their times. */
  readonly timeline: string[] = [];
  readonly #stopper = new AbortController();
  readonly signal = this.#stopper.signal;
  readonly patiently: CallOptions = { timeoutMs: PATIENCE_MS, signal: this.signal };

  constructor() {
    setMaxListeners(0, this.signal);
  }

  get failure(): Error | undefined {
    return this.signal.reason;
  }

  fail(error: unknown): void {
    if (this.signal.aborted) return;
    this.note(`failed: ${error}`);
    this.#stopper.abort(error instanceof Error ? error : new Error(String(error)));
  }

  /** Never rejects: the task's failure becomes the run's. */
  async guard(task: Promise<unknown>): Promise<void> {
    await task.catch((error: unknown) => this.fail(error));
  }

  count(name: string, times = 1): void {
    this.counts.set(name, (this.counts.get(name) ?? 0) + times);
  }

  note(text: string): void {
    this.timeline.push(`${new Date().toISOString()} (${Math.round(performance.now())}) ${text}`);
  }

  sleep(milliseconds: number): Promise<void> {
    return sleep(milliseconds, undefined, { signal: this.signal });
  }

  /** Resolves to whether the condition came true before patience ran out. */
  async eventually(condition: () => boolean | Promise<boolean>): Promise<boolean> {
    const deadline = performance.now() + PATIENCE_MS;
    while (!(await condition())) {
      if (performance.now() > deadline) return false;
      await this.sleep(RETRY_MS);
    }
    return true;
  }
}
