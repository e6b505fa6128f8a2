import { ELECTION_TIMEOUT_MS } from "../../cluster.js";
import type { Faults } from "../../faults.js";
import { Violation, type World } from "../../world.js";

/** Once the two sides of a mistake can hear each other, it is noticed within this. */
export const NOTICED_WITHIN_MS = 10 * ELECTION_TIMEOUT_MS;

/** A mistake that has been made, and that the servers have yet to notice. */
export interface OpenMistake {
  readonly name: string;
  /** It has been noticed, or something else has made an end of it. */
  isOver(): boolean;
  /** Whether the servers have the evidence to keep it from doing harm. */
  isPreventable(): boolean;
  /** Whether nothing keeps them from noticing it now. */
  isInSight(): boolean;
  undo(): void;
}

/**
 * Lets mistakes mix with every other fault while all the checks stay on. It undoes a mistake at the instant that
 * another fault makes it one of those that cannot be prevented. Those have epilogues of their own.
 */
export class Vigil {
  readonly #world: World;
  /** With the time since which each has been in sight. */
  readonly #open = new Map<OpenMistake, number>();

  constructor(world: World, faults: Faults) {
    this.#world = world;
    faults.listeners.push(() => this.review());
  }

  add(mistake: OpenMistake): void {
    this.#open.set(mistake, this.#world.now);
    const poll = (): void => {
      this.#review(mistake);
      if (this.#open.has(mistake)) this.#world.after(ELECTION_TIMEOUT_MS / 5, poll);
    };
    poll();
  }

  review(): void {
    for (const mistake of this.#open.keys()) this.#review(mistake);
  }

  undoAll(): void {
    for (const mistake of this.#open.keys()) if (!mistake.isOver()) mistake.undo();
    this.#open.clear();
  }

  #review(mistake: OpenMistake): void {
    const world = this.#world;
    const since = this.#open.get(mistake);
    if (since === undefined) return;
    if (mistake.isOver()) this.#open.delete(mistake);
    else if (!mistake.isPreventable()) {
      world.count("path: mistake undone in time", mistake.name);
      this.#open.delete(mistake);
      mistake.undo();
    } else if (!mistake.isInSight()) this.#open.set(mistake, world.now);
    else if (world.now - since > NOTICED_WITHIN_MS) throw new Violation("lineage", `${mistake.name} goes unnoticed`);
  }
}
