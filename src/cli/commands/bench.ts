import { randomBytes } from "node:crypto";
import { createHistogram } from "node:perf_hooks";
import { type Command, Option } from "commander";
import type { Tree } from "../../client/tree.js";
import { MAX_VALUE_BYTES, MIB } from "../../protocol/limits.js";
import { say, withClient } from "../connection-options.js";
import { interruptibly, printJson, printTable } from "../io.js";
import { parseTime, wholeNumberFrom } from "../option-values.js";
import { UsageError } from "../run-program.js";
import { action, type GlobalOptions } from "./global-options.js";

/** Keeps a benchmark from filling the tree that real clients share. */
const MAX_SCRATCH_BYTES = 256 * MIB;
const CLEAN_UP_TIMEOUT_MS = 10_000;

interface BenchOptions extends GlobalOptions {
  readonly operation: "write" | "read" | "both";
  readonly concurrency: number;
  readonly size: number;
  readonly keys: number;
  readonly duration: number;
}

type Figures = { readonly operation: string } & Record<
  "calls" | "perSecond" | `${"p50" | "p90" | "p99" | "max"}Ms`,
  number
>;

/** Runs `call` from several loops at once, for as long as `goesOn` says. */
async function inParallel(
  loops: number,
  goesOn: (turn: number) => boolean,
  call: (turn: number) => Promise<unknown>,
): Promise<void> {
  let [turn, failed] = [0, false];
  const loop = async (): Promise<void> => {
    try {
      while (!failed && goesOn(turn)) await call(turn++);
    } catch (error) {
      failed = true;
      throw error;
    }
  };
  const failure = (await Promise.allSettled(Array.from({ length: loops }, loop))).find(
    ({ status }) => status === "rejected",
  );
  if (failure) throw (failure as PromiseRejectedResult).reason;
}

async function measure(
  operation: string,
  call: (turn: number) => Promise<unknown>,
  options: BenchOptions,
): Promise<Figures> {
  const microseconds = createHistogram();
  const startedAt = performance.now();
  const seconds = (): number => (performance.now() - startedAt) / 1000;
  const progress = setInterval(() => {
    const rate = Math.round(microseconds.count / seconds());
    say(options, "NOTICE", `${operation}: ${seconds().toFixed(0)} s, ${microseconds.count} calls, ${rate} per second`);
  }, 1000);
  const timed = async (turn: number): Promise<void> => {
    const sentAt = performance.now();
    await call(turn);
    microseconds.record(Math.ceil((performance.now() - sentAt) * 1000) || 1);
  };
  const goesOn = (turn: number): boolean => turn === 0 || performance.now() - startedAt < options.duration;
  await inParallel(options.concurrency, goesOn, timed).finally(() => clearInterval(progress));
  const ms = (percentile: number): number => microseconds.percentile(percentile) / 1000;
  const { count: calls } = microseconds;
  const perSecond = Math.round(calls / seconds());
  return { operation, calls, perSecond, p50Ms: ms(50), p90Ms: ms(90), p99Ms: ms(99), maxMs: ms(100) };
}

async function runLoads(scratch: Tree, options: BenchOptions, signal: AbortSignal): Promise<Figures[]> {
  const value = randomBytes(options.size);
  const callOptions = { signal };
  const key = (turn: number): string => `${scratch.workingDirectory}/${turn % options.keys}`;
  const calls = {
    write: (turn: number): Promise<unknown> => scratch.write(key(turn), value, callOptions),
    read: (turn: number): Promise<unknown> => scratch.read(key(turn), callOptions),
  };
  await inParallel(options.concurrency, (turn) => turn < options.keys, calls.write);
  const figures: Figures[] = [];
  for (const operation of options.operation === "both" ? (["write", "read"] as const) : [options.operation]) {
    figures.push(await measure(operation, calls[operation], options));
  }
  return figures;
}

async function bench(options: BenchOptions): Promise<void> {
  if (options.keys * options.size > MAX_SCRATCH_BYTES) {
    throw new UsageError("--keys times --size may be at most 256 MiB; lower one of them");
  }
  const figures = await interruptibly((signal) =>
    withClient(options, async (client) => {
      const scratch = client.at(`logcabin-bench-${randomBytes(6).toString("hex")}`);
      await scratch.makeDirectory(".", { signal });
      say(options, "NOTICE", `working in ${scratch.workingDirectory}`);
      return runLoads(scratch, options, signal).finally(() =>
        scratch.removeDirectory(".", { timeoutMs: CLEAN_UP_TIMEOUT_MS }).catch((error: Error) => {
          say(options, "WARNING", `could not remove ${scratch.workingDirectory}; use logcabin rmdir: ${error.message}`);
        }),
      );
    }),
  );
  if (options.json) return printJson({ results: figures });
  const heading = ["OPERATION", "CALLS", "PER SECOND", "P50 MS", "P90 MS", "P99 MS", "MAX MS"];
  return printTable([heading, ...figures.map((each) => Object.values(each).map(String))]);
}

export function addBenchCommand(program: Command): void {
  program
    .command("bench")
    .description("load a cluster, in a scratch directory that is then removed")
    .addOption(new Option("--operation <name>", "what to measure").choices(["write", "read", "both"]).default("both"))
    .option("--concurrency <calls>", "calls in flight", wholeNumberFrom(1, 100_000), 64)
    .option("--size <bytes>", "of each value", wholeNumberFrom(0, MAX_VALUE_BYTES), 256)
    .option("--keys <files>", "how many files to use", wholeNumberFrom(1, 1_000_000), 1024)
    .addOption(new Option("--duration <time>", "of each measurement").argParser(parseTime).default(5000, "5s"))
    .action(action(bench));
}
