// Runs one seed: a cluster of 1 to 7 servers, under a few kinds of fault that the seed draws. They are faults of the
// network, disks, clocks, names, clients and the state itself, and operators' acts and mistakes. simulation.test.ts lists them.
//
// Throughout, it checks Raft's five safety properties, and that replicas match a reference at each index. It checks the
// other promises where a user sees them: in what each call returned, in `mayHaveBeenApplied`, and in when each signal
// fired. No server may stop, take a new identity or raise an alarm unless it was given cause. The checkers are tested on
// histories that are known to be wrong.
//
// At the end it heals only a majority, which must serve within 30 election timeouts. Forks and rival clusters that nothing
// can prevent are then played out in calm. Each must be reported within ten election timeouts of the two sides meeting, the
// side that stops must keep its entries, and `choose` must settle rival clusters either way.
import { setImmediate } from "node:timers/promises";
import { runEverything } from "./full/full-run.js";
import { runRaftAlone } from "./raft-run.js";
import { World } from "./world.js";

export type Mode = "full" | "raft";

export interface RunResult {
  /** Undefined when every check held. */
  readonly failure: Error | undefined;
  readonly counts: ReadonlyMap<string, number>;
  readonly eventCount: number;
  readonly fingerprint: number;
}

/** The same seed gives the same run, event for event. */
export async function simulate(
  mode: Mode,
  seed: number,
  print?: (line: string) => void,
  epilogue?: string,
): Promise<RunResult> {
  const world = new World(seed, print);
  let failure: Error | undefined;
  const fail = (error: unknown): void => {
    failure ??= error instanceof Error ? error : new Error(String(error));
  };
  process.on("unhandledRejection", fail);
  try {
    await (mode === "full" ? runEverything(world, epilogue) : runRaftAlone(world));
  } catch (error) {
    fail(error);
  }
  // Node reports a rejection that nobody handled only once it is idle.
  await setImmediate();
  process.off("unhandledRejection", fail);
  return { failure, counts: world.counts, eventCount: world.eventCount, fingerprint: world.fingerprint };
}
