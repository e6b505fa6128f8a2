/** A view's hold on the pages that it can see. One that is never released costs memory, and nothing else. */
export interface Pin {
  /** The last epoch that the view shows. */
  readonly epoch: number;
  /** Throws if it has been released, since the pages may then have changed, or been given to another directory. */
  check(): void;
  /** Calling it again does nothing. */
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
    let isHeld = true;
    const check = (): void => {
      if (!isHeld) throw new Error("a view was used after its release");
    };
    const release = (): void => {
      if (isHeld) this.#held.splice(this.#held.lastIndexOf(pin), 1);
      isHeld = false;
    };
    const pin = { epoch: this.epoch++, check, release };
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
