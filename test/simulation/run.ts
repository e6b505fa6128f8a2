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
export async function simulate(mode: Mode, seed: number, print?: (line: string) => void): Promise<RunResult> {
  const world = new World(seed, print);
  let failure: Error | undefined;
  const fail = (error: unknown): void => {
    failure ??= error instanceof Error ? error : new Error(String(error));
  };
  process.on("unhandledRejection", fail);
  try {
    await (mode === "full" ? runEverything : runRaftAlone)(world);
  } catch (error) {
    fail(error);
  }
  // Node reports a rejection that nobody handled only once it is idle.
  await setImmediate();
  process.off("unhandledRejection", fail);
  return { failure, counts: world.counts, eventCount: world.eventCount, fingerprint: world.fingerprint };
}
