import { ELECTION_TIMEOUT_MS } from "../../cluster.js";
import type { Fault, Faults } from "../../faults.js";
import { SERVES_WITHIN_MS } from "../../lasting-faults.js";
import type { Administrator } from "../administrator.js";
import { App } from "../app.js";
import type { Stage } from "../stage.js";
import { copyFaults } from "./copies.js";
import { Operator } from "./operator.js";
import { replacementFaults } from "./replacements.js";
import { rivalFaults } from "./rivals.js";

/** What an operator does to folders, among the other faults. Each run has a random few of the kinds. */
export class Mistakes {
  readonly #operator: Operator;

  constructor(stage: Stage, faults: Faults, administrator: Administrator) {
    this.#operator = new Operator(stage, faults, administrator);
  }

  start(): void {
    const operator = this.#operator;
    const { faults, random } = operator;
    const kinds: Record<string, Fault> = {
      ...copyFaults(operator),
      ...rivalFaults(operator),
      ...replacementFaults(operator),
    };
    for (const [name, fault] of Object.entries(kinds)) {
      if (random.chance(0.22)) faults.repeat(name, fault, ELECTION_TIMEOUT_MS * random.magnitude(2, 15));
    }
  }

  /** Undoes those that are still unnoticed. The others stay as they are, and must go on doing no harm. */
  async stop(): Promise<void> {
    const operator = this.#operator;
    const { cluster } = operator;
    await operator.stage.until("a mistaken recovery has yielded", () => operator.faults.truces.size === 0);
    operator.isAtWork = false;
    operator.vigil.undoAll();
    for (const stray of cluster.strays) if (!stray.process) cluster.removeStray(stray);
  }

  /** A cluster that was brought up for a test serves. Call it once the network has healed. */
  async conclude(): Promise<void> {
    const { stage, cluster, rehearsal } = this.#operator;
    if (rehearsal && cluster.strays.has(rehearsal)) {
      // An ambush may have struck it when it was elected.
      rehearsal.diskDelayMs = cluster.options.diskDelayMs;
      rehearsal.process?.resume();
      const app = new App(cluster, rehearsal.address);
      await stage.complete("a test copy serves", app.client.write("/rehearsal", ""), SERVES_WITHIN_MS);
      app.crash();
      cluster.removeStray(rehearsal);
    }
  }
}
