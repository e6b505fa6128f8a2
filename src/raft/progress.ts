/** A link that breaks this often in the middle of one message will never carry it. */
const MAX_BREAKS = 3;

/** When a peer last got further with copying the log. On a slow link one message takes seconds, so its bytes count too. */
export class Progress {
  at = Number.NEGATIVE_INFINITY;
  #isArriving = false;
  /** Of messages that were arriving, since the peer last stored something new. */
  #breaks = 0;
  #farthest = { snapshotIndex: 0, nextChunk: 0 };

  entriesStored(now: number): void {
    this.at = now;
    this.#isArriving = false;
    this.#breaks = 0;
  }

  chunkStored(now: number, snapshotIndex: number, nextChunk: number): void {
    this.at = now;
    this.#isArriving = false;
    // After a break, the peer tells again of the chunks that it already had.
    if (snapshotIndex === this.#farthest.snapshotIndex && nextChunk <= this.#farthest.nextChunk) return;
    this.#farthest = { snapshotIndex, nextChunk };
    this.#breaks = 0;
  }

  bytesArrived(now: number): void {
    this.#isArriving = true;
    if (this.#breaks < MAX_BREAKS) this.at = now;
  }

  linkFailed(): void {
    if (this.#isArriving) this.#breaks++;
    this.#isArriving = false;
  }
}
