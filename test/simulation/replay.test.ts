import { expect, test } from "vitest";
import { type Mode, simulate } from "./run.js";

const REPLAYS = [1, 2, 3].flatMap((seed) => [["raft", seed] as const, ["full", seed] as const]);

test.each(REPLAYS)("%s seed %i replays exactly, traced or not, and unlike its neighbour", async (mode: Mode, seed) => {
  const traced = async (which: number) => {
    const lines: string[] = [];
    const result = await simulate(mode, which, (line) => lines.push(line));
    return { result, trace: lines.join("\n") };
  };
  const { result, trace } = await traced(seed);
  expect(result.failure).toBeUndefined();
  expect((await traced(seed + 1)).trace === trace).toBe(false);
  expect((await traced(seed)).trace === trace).toBe(true);
  expect(await simulate(mode, seed)).toEqual(result);
});
