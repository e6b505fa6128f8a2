// Answers that take long: streams and waits. Each kind has a limit, and all end when the gateway stops.
import type { ServerResponse } from "node:http";
import { AbortError, ClosedError, LogCabinError, TimeoutError } from "../../client/errors.js";
import { onAbort } from "../../client/signals.js";
import { MAX_LOCK_WAITERS, MAX_READER_STALL_MS, MAX_STREAMS, MAX_WALKS } from "../limits.js";
import { tooBusy } from "./traffic.js";

/** One object for every caller that leaves, because making an abort's default reason is costly. */
const CALLER_LEFT = new ClosedError("the caller has left");

/** A limit, which several kinds of answer may share. */
interface Places {
  readonly limit: number;
  readonly noun: string;
  taken: number;
}

class LongAnswers {
  readonly #open = new Set<AbortController>();
  readonly #places: Places;

  constructor(places: Places) {
    this.#places = places;
  }

  get size(): number {
    return this.#open.size;
  }

  get usedRatio(): number {
    return this.#places.taken / this.#places.limit;
  }

  /** Takes a place until the response closes. The signal aborts then, or at `endAll`. */
  begin(response: ServerResponse): AbortSignal {
    const places = this.#places;
    if (response.closed) throw CALLER_LEFT;
    if (places.taken >= places.limit) throw tooBusy(`${places.limit} ${places.noun}`);
    const controller = new AbortController();
    this.#open.add(controller);
    places.taken++;
    response.on("close", () => {
      this.#open.delete(controller);
      places.taken--;
      controller.abort(CALLER_LEFT);
    });
    return controller.signal;
  }

  endAll(reason: unknown): void {
    for (const controller of this.#open) controller.abort(reason);
  }
}

export class OpenAnswers {
  readonly #watches: Places = { limit: MAX_STREAMS, noun: "streams and waits for changes", taken: 0 };
  readonly streams: LongAnswers = new LongAnswers(this.#watches);
  readonly waits: LongAnswers = new LongAnswers(this.#watches);
  readonly lockWaits: LongAnswers = new LongAnswers({ limit: MAX_LOCK_WAITERS, noun: "waits for locks", taken: 0 });
  readonly recursiveReads: LongAnswers = new LongAnswers({ limit: MAX_WALKS, noun: "recursive reads", taken: 0 });

  constructor(stopping: AbortSignal) {
    onAbort(stopping, () => {
      this.endWaiting(stopping.reason);
      this.recursiveReads.endAll(stopping.reason);
    });
  }

  /** Ends all that wait for the cluster with no timeout. */
  endWaiting(reason: unknown): void {
    for (const kind of [this.streams, this.waits, this.lockWaits]) kind.endAll(reason);
  }
}

/** Of a call that one of these signals ended, the library says only that it was aborted. This throws why. */
export function withReason(error: unknown): never {
  if (!(error instanceof AbortError && error.cause instanceof LogCabinError)) throw error;
  const Kind = error.cause instanceof TimeoutError ? TimeoutError : AbortError;
  throw new Kind(error.cause.message, { mayHaveBeenApplied: error.mayHaveBeenApplied });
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
