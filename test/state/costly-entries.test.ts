// Searches for the legal entry that costs most for its size, by climbing through trees, pasts and commands.
// FUZZ_RUNS sets how many are tried, and from 1,000 it tries larger ones too.
import { expect, onTestFinished, test, vi } from "vitest";
import { extended } from "../../src/protocol/generated/messages.js";
import { MAX_PAYLOAD_BYTES } from "../../src/protocol/limits.js";
import { KINDS } from "../../src/state/commands/table.js";
import { Upkeep } from "../../src/tree/upkeep.js";
import { fuzzing } from "../support/fuzz.js";
import { workOf } from "../support/work.js";
import { ENTRY_CHOICES, entryFor, PAST_CHOICES, prepare } from "./costly-entries.js";

/**
 * The bound, in the units of `workOf`. An entry may cost only as much as it carries and reports, whatever came before.
 * Each of those has a limit in docs/limits.md, so its cost has one too.
 */
const ALLOWED = { always: 20_000, requestByte: 60, replyByte: 10, change: 800, nameRemoved: 60, leaseEnded: 200 };

const { seed, numRuns } = fuzzing(40);
const ENTRIES_IN_A_TRIAL = 4;

type Choices = Record<string, readonly unknown[]>;
type Trial = { past: Parameters<typeof prepare>[0]; entries: Parameters<typeof entryFor>[1][] };

function shareOfBound(world: ReturnType<typeof prepare>, entry: { type: number; data: Buffer }) {
  const { driver } = world;
  const { history, leases } = driver.machine.state;
  const leaseCount = leases.count;
  let reply: Buffer = Buffer.alloc(0);
  const work = workOf(() => {
    reply = driver.apply(entry.type, entry.data);
  });
  // Results that turn out not to fit have been gathered all the same.
  const replyBytes = reply.includes("the results pass the limit") ? MAX_PAYLOAD_BYTES : reply.length;
  let allowed = ALLOWED.always + ALLOWED.requestByte * entry.data.length + ALLOWED.replyByte * replyBytes;
  allowed += ALLOWED.leaseEnded * Math.max(0, leaseCount - leases.count);
  history.scan(driver.index - 1, ({ kind, path }) => {
    const names = kind === extended.Change.Kind.REMOVE_FILE ? path.split("/").length : 0;
    allowed += ALLOWED.change + ALLOWED.nameRemoved * names;
    return true;
  });
  return { share: work / allowed, work };
}

/** Stops at the first entry that passes the bound. */
function search(runs: number) {
  let state = seed;
  const below = (limit: number) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  };
  /** Draws about one choice in `keepOdds` afresh, or all of them when there is nothing to keep. */
  const vary = <Picked>(choices: Choices, old?: Picked, keepOdds = 4) =>
    Object.fromEntries(
      Object.entries(choices).map(([name, all]) => [name, old && below(keepOdds) ? old[name] : all[below(all.length)]]),
    ) as Picked;

  const kinds = new Set<string>();
  let worst = { share: 0, work: 0, trial: undefined as Trial | undefined };
  let summit = worst;
  for (let run = 0; run < runs && worst.share <= 1; run++) {
    // Half of the trials are fresh. The rest vary the best so far, which is forgotten now and then.
    if (run % 30 === 0) summit = { share: 0, work: 0, trial: undefined };
    const from = run % 2 === 1 ? summit.trial : undefined;
    const past = vary(PAST_CHOICES, from?.past);
    const entries = Array.from({ length: ENTRIES_IN_A_TRIAL }, (_, at) => vary(ENTRY_CHOICES, from?.entries[at]));
    const world = prepare(past, numRuns >= 1000 ? 10 : 1);
    for (const [at, choice] of entries.entries()) {
      const entry = entryFor(world, choice);
      if (!entry) continue;
      kinds.add(choice.kind);
      const found = { ...shareOfBound(world, entry), trial: { past, entries: entries.slice(0, at + 1) } };
      if (found.share > summit.share) summit = found;
      if (found.share > worst.share) worst = found;
    }
  }
  return { worst, kinds };
}

test("no entry that the search finds costs more than its size allows", { timeout: 120_000 + 2000 * numRuns }, () => {
  const { worst, kinds } = search(numRuns);
  expect(worst.share, `the last of these entries: ${JSON.stringify(worst)}`).toBeLessThanOrEqual(1);
  expect([...kinds].sort()).toEqual([...KINDS, "chore"].sort());
});

test("the search finds the fault when an entry does the upkeep that others left", () => {
  onTestFinished(() => void vi.restoreAllMocks());
  const { begin } = Upkeep.prototype;
  vi.spyOn(Upkeep.prototype, "forgetRecent").mockImplementation(() => {});
  vi.spyOn(Upkeep.prototype, "begin").mockImplementation(function (this: Upkeep) {
    return 250 * begin.call(this);
  });
  expect(search(500).worst.share).toBeGreaterThan(1);
});
