// Whether memory and disk use stay flat under overwrites at full rate.
import { setTimeout as sleep } from "node:timers/promises";
import { Cluster } from "../drivers/cluster.js";
import { withSystem } from "../drivers/driver.js";
import { diskMiB, residentMiB } from "../host/usage.js";
import { fill, type Keyspace, largeKeyspace } from "../keyspace.js";
import { drive, PIPELINED_WRITES, withDrivers } from "../load.js";
import type { Options, SoakName } from "../options.js";
import { type Figures, formatCount, formatNumber } from "../report/figures.js";
import type { Report } from "../report/report.js";

/** Often enough to catch the top of the saw-tooth that snapshots make. */
const SAMPLE_PERIOD_MS = 250;
const PROGRESS_PERIOD_MS = 15_000;
/** Shares of the run. What comes before the first is warm-up. */
const PARTS = { early: [0.2, 0.6], late: [0.6, 1] } as const;
const FLAT_RATIO = 1.1;

interface Sample {
  readonly atMs: number;
  readonly writeCount: number;
  readonly usage: Figures;
}

async function usageOf({ members }: Cluster, stopped: unknown): Promise<Figures> {
  const usage: Figures = {};
  for (const server of members.filter((member) => member !== stopped)) {
    usage[`server ${server.local.id} memory MiB`] = residentMiB(server);
    usage[`server ${server.local.id} disk MiB`] = await diskMiB(server.local.storageFolder);
  }
  return usage;
}

async function overwrite(
  report: Report,
  cluster: Cluster,
  name: SoakName,
  keys: Keyspace,
  totalMs: number,
): Promise<Sample[]> {
  const stopped = name === "follower-stopped" ? await cluster.follower() : undefined;
  await stopped?.kill();
  const samples: Sample[] = [];
  const startedAt = performance.now();
  let [writeCount, writing, nextProgressMs] = [0, true, PROGRESS_PERIOD_MS];
  const keepSampling = async (): Promise<void> => {
    while (writing) {
      const usage = await usageOf(cluster, stopped);
      const atMs = performance.now() - startedAt;
      samples.push({ atMs, writeCount, usage });
      if (atMs >= nextProgressMs) {
        nextProgressMs += PROGRESS_PERIOD_MS;
        const sizes = Object.entries(usage).map(([figure, size]) => `${figure} = ${formatNumber(size)}`);
        report.progress(`${name}: ${formatCount(writeCount)} writes; ${sizes.join("; ")}`);
      }
      await sleep(SAMPLE_PERIOD_MS);
    }
  };
  const run = { keys, seconds: totalMs / 1000, onAnswer: (): boolean => ++writeCount > 0 };
  const load = withDrivers(cluster, PIPELINED_WRITES.connections, (drivers) => drive(drivers, PIPELINED_WRITES, run));
  await Promise.all([
    keepSampling(),
    load.finally(() => {
      writing = false;
    }),
  ]);
  return samples;
}

function summarize(samples: readonly Sample[]): Figures {
  const [first, last] = [samples[0], samples.at(-1)];
  if (!first || !last || first === last) throw new Error("the run was too short to sample");
  const peaks = Object.keys(first.usage).map((figure) => [
    figure,
    samples.reduce((peak, { usage }) => Math.max(peak, usage[figure] ?? 0), 0),
  ]);
  const rate = ((last.writeCount - first.writeCount) * 1000) / (last.atMs - first.atMs);
  return { "write 16x64 ops/s": rate, ...Object.fromEntries(peaks) };
}

export async function soak(report: Report, { minutes, soaks, soakFiles }: Options): Promise<void> {
  const keys = largeKeyspace(soakFiles, "spread");
  const totalMs = minutes * 60_000;
  report.notes.push(
    `${minutes} minutes of write 16x64 over ${formatCount(soakFiles)} files. The first fifth is warm-up; ` +
      "sizes are the peaks of the early and the late half of the rest.",
  );
  for (const name of soaks) {
    const runOne = async (cluster: Cluster): Promise<void> => {
      await fill(cluster.client(), keys);
      const samples = await overwrite(report, cluster, name, keys, totalMs);
      for (const [part, [from, to]] of Object.entries(PARTS)) {
        const inPart = samples.filter(({ atMs }) => atMs >= from * totalMs && atMs < to * totalMs);
        report.record(`${name}, ${part}`, summarize(inPart));
      }
      for (const figure of Object.keys(samples[0]?.usage ?? {})) {
        const [early, late] = [report.figure(`${name}, early`, figure), report.figure(`${name}, late`, figure)];
        report.compare(`${name}: ${figure}, late against early`, late, early, ["at most", FLAT_RATIO]);
      }
    };
    await report.attempt(name, () => withSystem(Cluster.start(), runOne));
  }
}
