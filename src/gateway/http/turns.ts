import { AbortError } from "../../client/errors.js";
import { onAbort } from "../../client/signals.js";

/** Runs so many tasks at once, and has the rest wait in order. Its callers bound how many there are. */
export class Turns {
  readonly #waiting = new Set<() => void>();
  #freeCount: number;

  constructor(count: number) {
    this.#freeCount = count;
  }

  async run<Result>(signal: AbortSignal, task: () => Promise<Result>): Promise<Result> {
    if (this.#freeCount > 0) this.#freeCount--;
    else await this.#untilHandedOver(signal);
    try {
      return await task();
    } finally {
      const [next] = this.#waiting;
      if (next) next();
      else this.#freeCount++;
    }
  }

  #untilHandedOver(signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const settle = (): void => {
        this.#waiting.delete(settle);
        stopListening();
        if (signal.aborted) reject(new AbortError("the call was aborted", { cause: signal.reason }));
        else resolve();
      };
      const stopListening = onAbort(signal, settle);
      if (signal.aborted) settle();
      else this.#waiting.add(settle);
    });
  }
}
