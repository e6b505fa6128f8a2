import type { Core } from "../../raft/core.js";
import { holdsWrongState } from "../../raft/types.js";
import type { Applier } from "../applier.js";
import type { ReplicaOptions, StateFault } from "../ports.js";

/** A server whose state goes wrong more often than this in a day has a fault that no reload mends. */
export const MAX_RELOADS = 3;
const DAY_MS = 24 * 60 * 60 * 1000;

/**
 * Takes a wrong state out of service, and replaces it. One that the others have contradicted may be in this server's own
 * snapshot too, so it is replaced by a later snapshot from the leader. A rotten file never reaches a snapshot, so that state is replaced
 * from this server's own disk, which needs nobody else.
 */
export class Mending {
  fault: StateFault | undefined;
  readonly #core: Core;
  readonly #applier: Applier;
  readonly #options: ReplicaOptions;
  readonly #input: (change: () => void) => () => void;
  #reloadTimes: number[] = [];

  constructor(core: Core, applier: Applier, options: ReplicaOptions, input: (change: () => void) => () => void) {
    this.#core = core;
    this.#applier = applier;
    this.#options = options;
    this.#input = input;
    if (!holdsWrongState(options.saved)) return;
    this.#halt();
    this.#reload({ cause: "outvoted", index: core.hardState.wrongAt ?? 0, paths: [], stage: "found" });
  }

  begin(cause: StateFault["cause"]): void {
    const { keepEvidence, stateMachine } = this.#options;
    const index = this.#applier.appliedIndex;
    const fault: StateFault = { cause, index, paths: [...stateMachine.rottenPaths], stage: "found" };
    this.#halt();
    if (cause === "outvoted") this.#core.updateHardState({ wrongAt: index });
    this.#enter(fault);
    keepEvidence(this.#input(() => this.#reload(fault)));
  }

  step(): void {
    const { fault } = this;
    if (fault?.stage !== "reloading") return;
    const [core, applier] = [this.#core, this.#applier];
    if (core.wantedIndex > 0 && (core.log.snapshot?.index ?? 0) >= core.wantedIndex) {
      core.wantedIndex = 0;
      applier.isHalted = false;
    }
    if (applier.restoring || applier.appliedIndex < fault.index + Number(fault.cause === "outvoted")) return;
    core.isStateless = false;
    this.fault = undefined;
    this.#options.onEvent({ type: "stateFault", fault: { ...fault, stage: "mended" } });
  }

  #halt(): void {
    this.#core.isStateless = true;
    this.#applier.isHalted = true;
  }

  #reload(fault: StateFault): void {
    const { now } = this.#core;
    this.#reloadTimes = this.#reloadTimes.filter((time) => now - time < DAY_MS);
    if (this.#reloadTimes.length >= MAX_RELOADS) {
      this.#enter({ ...fault, stage: "givenUp" });
      return;
    }
    this.#reloadTimes.push(now);
    if (fault.cause === "outvoted") this.#core.wantedIndex = fault.index + 1;
    else this.#applier.startOver();
    this.fault = { ...fault, stage: "reloading" };
  }

  #enter(fault: StateFault): void {
    this.fault = fault;
    this.#options.onEvent({ type: "stateFault", fault });
  }
}
