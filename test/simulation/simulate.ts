// `npm run simulate`: runs any number of seeds, or replays one.
import { Command, Option } from "commander";
import { wholeNumberFrom } from "../../src/cli/option-values.js";
import { simulate } from "./run.js";

const PROGRESS_EVERY = 1000;

const wholeNumber = wholeNumberFrom(0, 999_999_999);

const options = new Command("npm run simulate --")
  .description("Runs real clients and servers under simulated faults, and checks their promises.")
  .option("--count <seeds>", "how many seeds to run", wholeNumber, 1000)
  .option("--first <seed>", "the first of them", wholeNumber, 1)
  .option("--raft", "run bare replicas, with no clients or services, which is several times faster")
  .addOption(new Option("--epilogue <text>", "end every seed with the epilogue that is named so").conflicts("raft"))
  .option("--keep-going", "go on after a failure")
  .addOption(
    new Option("--seed <seed>", "replay one seed, printing every message and fault")
      .argParser(wholeNumber)
      .conflicts(["count", "first"]),
  )
  .parse()
  .opts<{ count: number; first: number; raft?: true; keepGoing?: true; seed?: number; epilogue?: string }>();

const replaying = options.seed !== undefined;
// Clients make many errors, and only a replay shows where.
if (!replaying) Error.stackTraceLimit = 0;
const first = options.seed ?? options.first;
const count = replaying ? 1 : options.count;
const totals = new Map<string, { times: number; seeds: number }>();
const startedAt = performance.now();
let [seedsRun, failures, events] = [0, 0, 0];

while (seedsRun < count && (failures === 0 || options.keepGoing)) {
  const seed = first + seedsRun++;
  const { failure, counts, eventCount } = await simulate(
    options.raft ? "raft" : "full",
    seed,
    replaying ? console.log : undefined,
    options.epilogue,
  );
  events += eventCount;
  for (const [name, times] of counts) {
    const total = totals.get(name) ?? { times: 0, seeds: 0 };
    totals.set(name, { times: total.times + times, seeds: total.seeds + 1 });
  }
  if (failure) {
    failures++;
    console.log(`Seed ${seed} failed: ${replaying ? failure.stack : failure.message}`);
    const mode = options.raft ? "--raft " : options.epilogue ? `--epilogue ${JSON.stringify(options.epilogue)} ` : "";
    console.log(`Replay it with: npm run simulate -- ${mode}--seed ${seed}`);
  }
  if (seedsRun % PROGRESS_EVERY === 0 && seedsRun < count) console.log(`${seedsRun} of ${count} seeds run`);
}

console.log(`\n${"times".padStart(10)}${"seeds".padStart(8)}`);
for (const [name, { times, seeds }] of [...totals].sort(([a], [b]) => (a < b ? -1 : 1))) {
  console.log(`${String(times).padStart(10)}${String(seeds).padStart(8)}  ${name}`);
}
const seconds = ((performance.now() - startedAt) / 1000).toFixed(1);
console.log(`\n${seedsRun} seeds from ${first}, ${events} events, ${seconds} s: ${failures} failed`);
process.exitCode = failures > 0 ? 1 : 0;
