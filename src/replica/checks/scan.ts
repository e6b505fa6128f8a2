import { crc32 } from "node:zlib";
import type { Clock } from "../../platform/clock.js";
import { restAfter } from "../snapshot-timing.js";

/** Takes a checksum of a snapshot's records, a chunk at a time between requests. */
export class Scan {
  /** Set at the end. */
  checksum: number | undefined;
  chunkCount = 0;
  /** When `step` is next due. */
  resumeAt = Number.NEGATIVE_INFINITY;
  readonly #chunks: Iterator<Buffer>;
  #sum = 0;
  #seenIndex: number;

  constructor(chunks: Iterator<Buffer>, index: number) {
    this.#chunks = chunks;
    this.#seenIndex = index;
  }

  step(clock: Clock, appliedIndex: number): void {
    const begunAt = clock.now();
    const next = this.#chunks.next();
    if (next.done) {
      this.checksum = this.#sum | 0;
      this.resumeAt = Number.POSITIVE_INFINITY;
      return;
    }
    this.#sum = crc32(next.value, this.#sum);
    this.chunkCount++;
    const now = clock.now();
    this.resumeAt = now + restAfter(now - begunAt, appliedIndex > this.#seenIndex);
    this.#seenIndex = appliedIndex;
  }

  abort(): void {
    this.#chunks.return?.();
    this.resumeAt = Number.POSITIVE_INFINITY;
  }
}
