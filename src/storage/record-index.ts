/** The entries of one record that are still in the log, or that a read wants. */
export interface Span {
  readonly number: number;
  readonly firstIndex: number;
  readonly lastIndex: number;
}

/** Which record holds each entry of the log. Parallel arrays, as there can be millions. */
export class RecordIndex {
  lastIndex = 0;
  bytes = 0;
  #numbers: number[] = [];
  #firstIndexes: number[] = [];
  #sizes: number[] = [];

  get firstIndex(): number {
    return this.#firstIndexes[0] ?? this.lastIndex + 1;
  }

  get oldestNumber(): number | undefined {
    return this.#numbers[0];
  }

  add(number: number, firstIndex: number, entryCount: number, size: number): void {
    // A jump forward follows a snapshot, which replaces all before it.
    const jumps = firstIndex > this.lastIndex + 1;
    while (this.#numbers.length > 0 && (jumps || (this.#firstIndexes.at(-1) ?? 0) >= firstIndex)) {
      this.#numbers.pop();
      this.#firstIndexes.pop();
      this.bytes -= this.#sizes.pop() ?? 0;
    }
    this.lastIndex = firstIndex + entryCount - 1;
    if (entryCount === 0) return;
    this.#numbers.push(number);
    this.#firstIndexes.push(firstIndex);
    this.#sizes.push(size);
    this.bytes += size;
  }

  /** Forgets the records that hold nothing after `index`. */
  dropThrough(index: number): void {
    const count = index >= this.lastIndex ? this.#numbers.length : this.#positionOf(index + 1);
    if (count <= 0) return;
    for (let position = 0; position < count; position++) this.bytes -= this.#sizes[position] ?? 0;
    this.#numbers = this.#numbers.slice(count);
    this.#firstIndexes = this.#firstIndexes.slice(count);
    this.#sizes = this.#sizes.slice(count);
  }

  /** Covers the entries from `firstIndex` until `lastIndex` or `maxBytes`; empty if the first is not here. */
  spans(firstIndex: number, lastIndex: number, maxBytes: number): Span[] {
    const spans: Span[] = [];
    const last = Math.min(lastIndex, this.lastIndex);
    let position = this.#positionOf(firstIndex);
    for (let next = firstIndex, bytes = 0; position >= 0 && next <= last && bytes < maxBytes; position++) {
      const end = Math.min(last, (this.#firstIndexes[position + 1] ?? Number.POSITIVE_INFINITY) - 1);
      spans.push({ number: this.#numbers[position] ?? 0, firstIndex: next, lastIndex: end });
      // The first record may be mostly behind the start.
      if (next === this.#firstIndexes[position]) bytes += this.#sizes[position] ?? 0;
      next = end + 1;
    }
    return spans;
  }

  /** Of the last record that starts at or before `index`; -1 if none does. */
  #positionOf(index: number): number {
    let [low, high] = [0, this.#firstIndexes.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#firstIndexes[middle] ?? 0) <= index) low = middle + 1;
      else high = middle;
    }
    return low - 1;
  }
}
