import { expect, test } from "vitest";
import { simulate } from "./run.js";

const SEEDS = 300;

/** A fault or a path that no seed reaches is a hole in the evidence. */
const MUST_OCCUR = {
  fault: [
    ...["message lost", "message delayed", "message duplicated", "message reordered", "connection closed"],
    ...["isolation", "partition", "one-way partition", "partial partition", "pause", "slow disk", "clock drift"],
    ...["crash", "quick restart", "crash of all", "graceful stop", "unsynced write lost", "wiped disk"],
    ...[
      "partition between memberships",
      "ambush when voted",
      "ambush when elected",
      "ambush when chunk",
      "erratic disk",
    ],
    ...["membership change", "leadership transfer", "snapshot on demand", "leader killed while a dead lease runs out"],
  ],
  path: [
    ...["durable entries replaced", "entries read from disk", "follower busy", "leadership handed over"],
    ...["snapshot written", "snapshot received", "snapshot loaded", "snapshot discarded"],
    ...["call retried after busy", "call retried after unknown", "watch resumed within a revision"],
    ...["stepped down because a majority stopped answering", "stepped down because it is no longer a member"],
  ],
  work: [
    ...["register read", "register change of unknown outcome", "transfer made", "transfer rolled back", "watch event"],
    ...["lease expired", "lock awaited", "fenced write landed", "fenced write refused"],
  ],
  size: [1, 2, 3, 4, 5, 6, 7],
};

test(`every promise holds on ${SEEDS} seeds, which reach every fault`, () => {
  const reached = new Set<string>();
  for (let seed = 1; seed <= SEEDS; seed++) {
    const { failure, counts } = simulate(seed);
    expect(failure, `replay with: npm run simulate -- --seed ${seed}`).toBeUndefined();
    for (const name of counts.keys()) reached.add(name);
  }
  const wanted = Object.entries(MUST_OCCUR).flatMap(([kind, names]) => names.map((name) => `${kind}: ${name}`));
  expect(wanted.filter((name) => !reached.has(name))).toEqual([]);
});

test.each([1, 2, 3, 4, 5])("seed %i replays exactly, traced or not, and unlike its neighbour", (seed) => {
  const traceOf = (which: number): string => {
    const lines: string[] = [];
    simulate(which, (line) => lines.push(line));
    return lines.join("\n");
  };
  const trace = traceOf(seed);
  expect(traceOf(seed + 1) === trace).toBe(false);
  expect(traceOf(seed) === trace).toBe(true);
  expect(simulate(seed, () => {})).toEqual(simulate(seed));
});
