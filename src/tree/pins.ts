/** A view's hold on the pages that it can see. One that is never released costs memory, and nothing else. */
export interface Pin {
  /** The last epoch that the view shows. */
  readonly epoch: number;
  /** The view must not be read afterwards. Calling it again does nothing. */
  release(): void;
}

export interface Pinnable {
  /** When it was made. Views of earlier epochs cannot see it. */
  readonly epoch: number;
  /** A view that has read it, and will not come back. */
  readonly passedBy: Pin | undefined;
}

/** Counts a tree's epochs, one for each view, and knows which of the views are still being read. */
export class Pins {
  /** Oldest first. */
  readonly #held: Pin[] = [];

  constructor(public epoch: number) {}

  /** Ends the present epoch. */
  take(): Pin {
    const release = (): void => {
      const at = this.#held.lastIndexOf(pin);
      if (at >= 0) this.#held.splice(at, 1);
    };
    const pin = { epoch: this.epoch++, release };
    this.#held.push(pin);
    return pin;
  }

  /** Whether it can change in place with no view noticing. */
  allowChange({ epoch, passedBy }: Pinnable): boolean {
    for (let at = this.#held.length - 1; at >= 0; at--) {
      const pin = this.#held[at] as Pin;
      if (pin !== passedBy) return pin.epoch < epoch;
    }
    return true;
  }
}
