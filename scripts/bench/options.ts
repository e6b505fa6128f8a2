import { Argument, Command, InvalidArgumentError, Option } from "commander";
import { wholeNumberFrom } from "../../src/cli/option-values.js";
import { LAYOUTS, type Layout, VALUE_BYTES } from "./keyspace.js";

export const SECTION_NAMES = [
  "race",
  "strain",
  "library",
  "scale",
  "export",
  "crowd",
  "shapes",
  "audit",
  "gateway",
  "waits",
  "members",
  "checks",
  "soak",
] as const;
const CONTENDER_NAMES = ["ours", "ours-zk", "etcd", "zookeeper"] as const;
const CROWD_NAMES = ["clients", "watchers", "connections", "sessions", "both"] as const;
const SOAK_NAMES = ["all-up", "follower-stopped"] as const;
/** ZooKeeper refuses a request of a mebibyte. */
const MAX_RACE_VALUE_BYTES = 1_000_000;

export type SectionName = (typeof SECTION_NAMES)[number];
export type ContenderName = (typeof CONTENDER_NAMES)[number];
export type CrowdName = (typeof CROWD_NAMES)[number];
export type SoakName = (typeof SOAK_NAMES)[number];

/** Each section has its own defaults for these. */
export interface Pace {
  readonly rounds: number;
  readonly seconds: number;
  readonly warmup: number;
}

export interface Options extends Partial<Pace> {
  readonly contenders: readonly ContenderName[];
  readonly only: RegExp;
  readonly size: number;
  readonly rate: number;
  readonly steadyKeys: number;
  readonly largeKeys: number;
  readonly failovers: number;
  readonly files: readonly number[];
  readonly layouts: readonly Layout[];
  readonly writers: number;
  readonly crowds: readonly CrowdName[];
  readonly clients: number;
  readonly watchers: number;
  readonly connections: number;
  readonly sessions: number;
  readonly streams: number;
  readonly minutes: number;
  readonly soaks: readonly SoakName[];
  readonly soakFiles: number;
  readonly against?: string;
  readonly json?: string;
  readonly chart?: string;
  readonly from?: string;
}

export function paceOf({ rounds, seconds, warmup }: Options, usual: Pace): Pace {
  return { rounds: rounds ?? usual.rounds, seconds: seconds ?? usual.seconds, warmup: warmup ?? usual.warmup };
}

export function describePace({ rounds, seconds, warmup }: Pace): string {
  return `${rounds === 1 ? "One round" : `Medians of ${rounds} rounds`} of ${seconds} s, after ${warmup} s of warm-up.`;
}

function numberFrom(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d*\.?\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Write a number from ${least} to ${most}.`);
  };
}

function pattern(text: string): RegExp {
  try {
    return new RegExp(text);
  } catch (error) {
    throw new InvalidArgumentError((error as Error).message);
  }
}

function fileCounts(text: string): number[] {
  return [...new Set(text.split(",").map(wholeNumberFrom(1)))].sort((a, b) => a - b);
}

function someOf(flag: string, description: string, names: readonly string[]): Option {
  return new Option(`${flag} <list>`, description).default(names, names.join(",")).argParser((text) => {
    const chosen = text.split(",");
    if (chosen.every((name) => names.includes(name))) return [...new Set(chosen)];
    throw new InvalidArgumentError(`Choose from ${names.join(", ")}, with commas between.`);
  });
}

export function parseCommandLine(): { sections: SectionName[]; options: Options } {
  const count = wholeNumberFrom(1);
  const command = new Command("npm run bench --")
    .description("Measures clusters that it starts on this machine. Markdown goes to stdout, progress to stderr.")
    .addArgument(new Argument("[sections...]", "all but soak, unless named").choices(SECTION_NAMES))
    .option("--rounds <count>", "rounds of each measurement (default: 3; shapes and strain 1)", count)
    .option(
      "--seconds <seconds>",
      "length of each measurement (default: 4; shapes and members 2; crowd 10; waits 12; strain 60)",
      numberFrom(0.01, 3600),
    )
    .option(
      "--warmup <seconds>",
      "load on each cluster before measuring (default: 6; crowd 5; gateway and strain 10; race 15)",
      numberFrom(0, 3600),
    )
    .addOption(
      someOf("--contenders", "race, strain, crowd: who takes part; ours-zk is our ZooKeeper port", CONTENDER_NAMES),
    )
    .addOption(
      new Option("--only <regex>", 'race, strain, shapes, checks: the loads to run, such as "write 16x64|failover"')
        .argParser(pattern)
        .default(/./, "all"),
    )
    .option("--size <bytes>", "race, gateway: size of a value", wholeNumberFrom(1, MAX_RACE_VALUE_BYTES), VALUE_BYTES)
    .option("--rate <count>", "strain: steady writes a second", count, 4000)
    .option("--steady-keys <count>", "strain: keys under the steady load", count, 100_000)
    .option("--large-keys <count>", "strain: keys in the large store", count, 1_000_000)
    .option("--failovers <count>", "library: leaders to kill", wholeNumberFrom(0), 7)
    .option(
      "--files <list>",
      "scale, export, checks: file counts; each is compared with the least",
      fileCounts,
      [100_000, 1_000_000],
    )
    .addOption(someOf("--layouts", "scale, export: directories of 1,000 files, or one for all", LAYOUTS))
    .option("--writers <count>", "scale, checks: steady writes in flight", count, 16)
    .addOption(someOf("--crowds", 'crowd: which; "both" is connections and sessions', CROWD_NAMES))
    .option("--clients <count>", "crowd: clients with a lease and a watch each", count, 1000)
    .option("--watchers <count>", "crowd: idle watchers", count, 10_000)
    .option("--connections <count>", "crowd: idle connections", count, 5000)
    .option("--sessions <count>", "crowd: open sessions", count, 10_000)
    .option("--streams <count>", "gateway, waits: idle streams, and as many waits", count, 5000)
    .option("--minutes <minutes>", "soak: length of each", numberFrom(0.05, 10_000), 10)
    .addOption(someOf("--soaks", "soak: which", SOAK_NAMES))
    .option("--soak-files <count>", "soak: files to overwrite", count, 100_000)
    .option("--against <folder>", "checks: a built checkout without digests, to compare writes with")
    .option("--json <file>", "save the figures")
    .option("--chart <file>", "draw the race as an SVG")
    .addOption(new Option("--from <file>", "measure nothing; draw --chart from saved figures").conflicts("json"))
    .parse();
  const options = command.opts<Options>();
  const named = [...new Set(command.args)] as SectionName[];
  const sections = named.length > 0 ? named : SECTION_NAMES.filter((name) => name !== "soak");
  if (options.from && (!options.chart || named.length > 0)) command.error("error: --from takes --chart and no section");
  if (options.chart && !sections.includes("race")) command.error("error: --chart needs the race, or --from");
  return { sections, options };
}
