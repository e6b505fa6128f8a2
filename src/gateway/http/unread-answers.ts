// Bounds the memory held by answers that their readers have not taken.
import type { ServerResponse } from "node:http";
import { KIB } from "../../protocol/limits.js";
import { MAX_READER_STALL_MS, MAX_UNREAD_ANSWER_BYTES } from "../limits.js";

/** An answer of this size fits in the kernel's buffer, so it needs no watching. */
const SMALL_ANSWER_BYTES = 16 * KIB;

export class UnreadAnswers {
  /** Oldest first. */
  readonly #sizes = new Map<ServerResponse, number>();
  #totalBytes = 0;

  /** Makes room by cutting off the readers that have waited longest, so that stalled ones cannot keep others out. */
  add(response: ServerResponse, bytes: number): void {
    if (bytes <= SMALL_ANSWER_BYTES || response.closed) return;
    for (const oldest of this.#sizes.keys()) {
      if (this.#totalBytes + bytes <= MAX_UNREAD_ANSWER_BYTES) break;
      this.#forget(oldest);
      oldest.destroy();
    }
    this.#sizes.set(response, bytes);
    this.#totalBytes += bytes;
    response.setTimeout(MAX_READER_STALL_MS).on("close", () => this.#forget(response));
  }

  #forget(response: ServerResponse): void {
    this.#totalBytes -= this.#sizes.get(response) ?? 0;
    this.#sizes.delete(response);
  }
}
