import { expect, test } from "vitest";
import { bundle } from "./bundle.js";
import { EPILOGUES } from "./full/epilogues.js";
import { MISTAKEN_EPILOGUES } from "./full/mistakes/epilogues.js";
import { SELF_RELIANT_EPILOGUES } from "./full/self-reliance.js";

const { simulate }: typeof import("./run.js") = await import(bundle("run.ts"));

const LASTING = ["dead", "frozen", "cut off one way", "hung on its syncs", "hung on its disk"];

/** A fault or a path that no seed reaches is a hole in the evidence. */
const IN_BOTH = {
  fault: [
    ...["isolation", "partition", "one-way partition", "partial partition", "partition between memberships"],
    ...["pause", "slow disk", "erratic disk", "hung disk", "clock drift", "connection closed"],
    ...["crash", "quick restart", "crash of all", "graceful stop", "unsynced write lost", "wiped disk"],
    ...["ambush when voted", "ambush when elected", "ambush when chunk"],
    ...["membership change", "leadership transfer", "snapshot on demand"],
    ...LASTING.map((name) => `server ${name} for good`),
  ],
  path: [
    ...["durable entries replaced", "entries read from disk", "follower busy", "leadership handed over"],
    ...["snapshot written", "snapshot received", "snapshot loaded", "snapshot discarded"],
    ...["stepped down because a majority stopped answering", "stepped down because it is no longer a voter"],
    "is handing over because its disk has stalled",
  ],
  size: [1, 2, 3, 4, 5, 6, 7],
};

const IN_RAFT = {
  fault: [
    ...["message lost", "message delayed", "message duplicated", "message reordered"],
    ...LASTING.map((name) => `leader ${name} for good`),
  ],
  work: ["read", "read on a follower", "proposal applied", "proposal busy", "proposal unknown", "proposal notLeader"],
};

const IN_FULL = {
  fault: [
    ...["bytes delayed", "limited bandwidth", "stalled client", "client cut off", "slow names", "changed name"],
    ...["moved server", "restore", "new bootstrap", "lock entry meddled with"],
    ...["copy started", "move with a leftover", "one server rolled back", "all rolled back"],
    ...["damaged disk", "disk wiped while the cluster forms"],
    ...["recovery", "recovery by mistake", "recovery elsewhere", "dead server returns to a grown successor"],
  ],
  path: [
    ...["membership wholly replaced", "observers set"],
    ...["copy started with witnesses", "copy started with only its original", "copy noticed"],
    ...["forked", "succeeded", "yielded", "contested"].map((stop) => `server stopped as ${stop}`),
    ...["cluster founded", "damaged folder set aside"],
    ...["the old side is chosen", "the new side is chosen"],
  ],
  start: ["16-digit revisions", "blank servers"],
  work: [
    "stale read of an old state",
    ...["register read", "change ended with TimeoutError", "change ended with TimeoutError, in doubt"],
    ...["change ended with SessionExpiredError, in doubt", "transfer made", "transfer rolled back"],
    ...["watch event", "watch ended with its cluster", "lock awaited", "fenced write landed", "fenced write refused"],
    ...["subtree read", "walk lost its view", "mirror changed", "keyed transaction repeated"],
    ...["registration lost", "tryLock refused"],
  ],
  // The last of the ordinary ones is too costly to be common.
  epilogue: [
    ...Object.keys(EPILOGUES).slice(0, -1),
    ...Object.keys({ ...MISTAKEN_EPILOGUES, ...SELF_RELIANT_EPILOGUES }),
  ],
};

test.each([
  { mode: "raft", seeds: 300, own: IN_RAFT },
  { mode: "full", seeds: 200, own: IN_FULL },
] as const)(
  "every promise holds on $seeds $mode seeds, which reach every fault",
  async ({ mode, seeds, own }) => {
    const missing = new Set(
      [...Object.entries(IN_BOTH), ...Object.entries(own)].flatMap(([kind, names]) =>
        names.map((name) => `${kind}: ${name}`),
      ),
    );
    // Any change to the code deals the faults afresh, so a rare one may take a few more seeds.
    for (let seed = 1; seed <= (missing.size > 0 ? 3 * seeds : seeds); seed++) {
      const { failure, counts } = await simulate(mode, seed);
      const replay = `npm run simulate -- ${mode === "raft" ? "--raft " : ""}--seed ${seed}`;
      expect(failure, `replay with: ${replay}`).toBeUndefined();
      for (const name of counts.keys()) missing.delete(name);
    }
    expect([...missing]).toEqual([]);
  },
  1_200_000,
);
