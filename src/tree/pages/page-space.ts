import { Buffer } from "node:buffer";
import { type Pin, Pins } from "./pins.js";

/** Sizes are rounded up to this, so that a buffer which one page has outgrown fits another. */
const SIZE_STEP = 256;
const MAX_SPARES_OF_A_SIZE = 4;

/**
 * What one tree's pages share: the pins that guard them, and the memory that they have given up. Left to the garbage
 * collector, that memory would come back as holes between the pages, and add a third to the process.
 */
export class PageSpace {
  readonly pins: Pins;
  /** Of every page that was copied because a view could see it. */
  copiedBytes = 0;
  readonly #spares = new Map<number, Buffer[]>();

  constructor(epoch: number) {
    this.pins = new Pins(epoch);
  }

  /** What was made in an earlier one may be shared. */
  get epoch(): number {
    return this.pins.epoch;
  }

  /** Ends the present epoch. */
  pin(): Pin {
    return this.pins.take();
  }

  allocate(leastBytes: number): Buffer {
    const size = SIZE_STEP * Math.ceil(leastBytes / SIZE_STEP);
    return this.#spares.get(size)?.pop() ?? Buffer.allocUnsafeSlow(size);
  }

  /** Nothing may read it afterwards. */
  free(bytes: Buffer): void {
    const spares = this.#spares.get(bytes.length);
    if (!spares) this.#spares.set(bytes.length, [bytes]);
    else if (spares.length < MAX_SPARES_OF_A_SIZE) spares.push(bytes);
  }
}
