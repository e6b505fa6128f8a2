// `npm run chaos`: real daemons, gateways and clients under faults, with every promise checked.
import { randomInt } from "node:crypto";
import fs from "node:fs";
import { Command } from "commander";
import { wholeNumberFrom } from "../../src/cli/option-values.js";
import { DAEMON_PROGRAM } from "../../src/server/daemon-process.js";
import { Context } from "./context.js";
import { type ChaosOptions, Interruption, runChaos } from "./run.js";

const PROGRESS_PERIOD_MS = 10_000;
const GROUPS = ["operations", "outcomes", "faults", "cluster", "checks"];

const wholeNumber = wholeNumberFrom(0, 999_999_999);

const program = new Command("npm run chaos --")
  .description("Drives real servers through crashes, pauses, partitions and membership changes, and checks them.")
  .option("--seconds <seconds>", "how long to go on", wholeNumber, 60)
  .option("--seed <seed>", "seeds the choice of faults and calls; timing still varies (default: random)", wholeNumber)
  .option("--keep", "keep the servers' logs and storage even if all is well")
  .parse();
const options: ChaosOptions = { seed: randomInt(1e9), ...program.opts<{ seconds: number }>() };
if (!fs.existsSync(DAEMON_PROGRAM)) program.error("The daemon is not built: run `npm run build` first.");

const context = new Context();
const startedAt = performance.now();

function elapsed(): string {
  return `${Math.round((performance.now() - startedAt) / 1000)} s`;
}

function countsOf(group: string): [name: string, times: number][] {
  const counts = [...context.counts].filter(([name]) => name.startsWith(`${group}: `));
  return counts.sort().map(([name, times]) => [name.slice(group.length + 2), times]);
}

function total(group: string): number {
  return countsOf(group).reduce((sum, [, times]) => sum + times, 0);
}

function progress(): string {
  const rounds = context.counts.get("checks: rounds") ?? 0;
  return `${elapsed()}: ${total("operations")} operations, ${total("faults")} faults, ${rounds} rounds checked`;
}

for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => context.fail(new Interruption(signal)));
// The library runs in this process, so what escapes from it is a finding too.
process.on("uncaughtException", (error) => context.fail(error));
process.stdout.on("error", () => context.fail(new Interruption("a closed output")));

console.log(`Running for ${options.seconds} s with seed ${options.seed}`);
const ticker = setInterval(() => console.log(progress()), PROGRESS_PERIOD_MS);
const { failure, evidence } = await runChaos(options, context);
clearInterval(ticker);

for (const group of GROUPS) {
  console.log(`\n${group}`);
  for (const [name, times] of countsOf(group)) console.log(`${String(times).padStart(10)}  ${name}`);
}
console.log(`\n${progress()}`);
if (failure instanceof Interruption) console.log(`Interrupted by ${failure.message}`);
else console.log(failure ? `Seed ${options.seed} FAILED: ${failure.stack}` : `Seed ${options.seed} passed`);
if (evidence) console.log(`Logs, storage, the timeline of faults and any unchecked histories are in ${evidence}`);
process.exitCode = failure ? 1 : 0;
