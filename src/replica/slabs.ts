import { Buffer } from "node:buffer";

const SLAB_BYTES = 64 * 1024;

/**
 * Packs commands side by side. As it arrives, a command is a slice of all that its socket read at once, and would keep
 * that alive for as long as it stayed in the log. Commands leave memory in order, so whole slabs are freed.
 */
export class Slabs {
  #slab: Buffer = Buffer.alloc(0);
  #used = 0;

  keep(data: Buffer): Buffer {
    const { length } = data;
    if (length > SLAB_BYTES / 8) {
      const fillsItsMemory = 8 * length > 7 * data.buffer.byteLength;
      return fillsItsMemory ? data : Buffer.copyBytesFrom(data);
    }
    if (this.#used + length > this.#slab.length) {
      this.#slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
      this.#used = 0;
    }
    this.#slab.set(data, this.#used);
    this.#used += length;
    return this.#slab.subarray(this.#used - length, this.#used);
  }
}
