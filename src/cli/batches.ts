import { KIB } from "../protocol/limits.js";
import { print } from "./io.js";

const BATCH_BYTES = 64 * KIB;
/** The parts are spread into a call's arguments, so there must not be too many. */
const MAX_BATCH_PARTS = 4096;

/** Returns a promise, which must be awaited, when it has a batch to write. */
type BatchedPrint = (...parts: (string | Buffer)[]) => Promise<void> | undefined;

/** For long output, where a write for each line would cost more than the line. What came before a failure is printed. */
export async function inBatches(work: (printLater: BatchedPrint) => Promise<void>): Promise<void> {
  let waiting: (string | Buffer)[] = [];
  let length = 0;
  const flush = (): Promise<void> => {
    const parts = waiting;
    [waiting, length] = [[], 0];
    return print(...parts);
  };
  try {
    await work((...parts) => {
      for (const part of parts) {
        const last = waiting.at(-1);
        if (typeof part === "string" && typeof last === "string") waiting[waiting.length - 1] = last + part;
        else waiting.push(part);
        length += part.length;
      }
      return length >= BATCH_BYTES || waiting.length >= MAX_BATCH_PARTS ? flush() : undefined;
    });
  } finally {
    if (length > 0) await flush();
  }
}
