// Answers that take long: streams and waits. Each kind has a limit, and all end when the gateway stops.
import type { ServerResponse } from "node:http";
import { ClosedError } from "../../client/errors.js";
import { onAbort } from "../../client/signals.js";
import { MAX_READER_STALL_MS } from "../limits.js";
import { tooBusy } from "./traffic.js";

/** One object for every caller that leaves, because making an abort's default reason is costly. */
const CALLER_LEFT = new ClosedError("the caller has left");

export class LongAnswers {
  readonly #open = new Set<AbortController>();
  readonly #limit: number;
  readonly #kind: string;

  constructor(limit: number, kind: string, stopping: AbortSignal) {
    this.#limit = limit;
    this.#kind = kind;
    onAbort(stopping, () => {
      for (const controller of this.#open) controller.abort(stopping.reason);
    });
  }

  /** Takes a place until the response closes. The signal aborts then, or when the gateway stops. */
  begin(response: ServerResponse): AbortSignal {
    if (response.closed) throw CALLER_LEFT;
    if (this.#open.size >= this.#limit) throw tooBusy(`${this.#limit} ${this.#kind}`);
    const controller = new AbortController();
    this.#open.add(controller);
    response.on("close", () => {
      this.#open.delete(controller);
      controller.abort(CALLER_LEFT);
    });
    return controller.signal;
  }
}

/** Resolves once the reader has taken what was written. One that stalls too long, or holds up a stop, is cut off. */
export function untilTaken(response: ServerResponse, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const finish = (): void => {
      clearTimeout(timer);
      stopListening();
      response.off("drain", finish);
      resolve();
    };
    const cutOff = (): void => {
      response.destroy();
      finish();
    };
    const timer = setTimeout(cutOff, signal.aborted ? 0 : MAX_READER_STALL_MS);
    const stopListening = onAbort(signal, cutOff);
    response.on("drain", finish);
  });
}
