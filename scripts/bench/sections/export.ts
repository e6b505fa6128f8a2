// What `logcabin export` costs its own process and the leader, as the tree grows and while writes go on.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { Cluster } from "../drivers/cluster.js";
import { withSystem } from "../drivers/driver.js";
import { type Process, peakMiB, residentMiB } from "../host/usage.js";
import { until, within } from "../host/waiting.js";
import { DATA_DIRECTORY, fill, type Keyspace, largeKeyspace } from "../keyspace.js";
import type { Options } from "../options.js";
import { type Figures, formatCount } from "../report/figures.js";
import type { Report } from "../report/report.js";

const CLI = fileURLToPath(new URL("../../../dist/cli/logcabin.js", import.meta.url));
const SAMPLE_PERIOD_MS = 20;
const LIMIT_MS = 600_000;
const NEWLINE = 0x0a;
const [CLI_PEAK, LEADER_GROWTH, TERM_CHANGES] = ["CLI peak MiB", "leader growth MiB", "term changes"];

/** Runs an export, and counts its lines. */
async function runExport(
  cluster: Cluster,
  path: string,
  leader: Process,
): Promise<Record<"lines" | "cliMiB" | "leaderMiB", number>> {
  const flags = ["--cluster", cluster.addresses, "--quiet", "export", path];
  const child = spawn(process.execPath, [CLI, ...flags], { stdio: ["ignore", "pipe", "inherit"] });
  const found = { lines: 0, cliMiB: 0, leaderMiB: residentMiB(leader) };
  const sample = (): void => {
    try {
      found.leaderMiB = Math.max(found.leaderMiB, residentMiB(leader));
      found.cliMiB = peakMiB(child);
    } catch {
      // It has just ended, which its exit status explains.
    }
  };
  child.stdout.on("data", (bytes: Buffer) => {
    for (let at = bytes.indexOf(NEWLINE); at >= 0; at = bytes.indexOf(NEWLINE, at + 1)) found.lines++;
  });
  const sampler = setInterval(sample, SAMPLE_PERIOD_MS);
  const [status] = await within(LIMIT_MS, "the export", once(child, "close")).finally(() => clearInterval(sampler));
  if (status !== 0) throw new Error(`the export ended with ${status}`);
  return found;
}

async function measureExport(cluster: Cluster, keys: Keyspace): Promise<Figures> {
  const client = cluster.client();
  await fill(client, keys);
  await cluster.settle();
  const leader = await cluster.leader();
  await until("the leader's snapshot to end", async () => !(await leader.state()).snapshotting);
  const idle = await runExport(cluster, keys.key(0), leader);
  const [termBefore, leaderBefore] = [await cluster.term(), residentMiB(leader)];

  let [isExporting, longestWriteMs] = [true, 0];
  const keepWriting = async (): Promise<void> => {
    while (isExporting) {
      const [index, sentAt] = [keys.pick(), performance.now()];
      await client.write(keys.key(index), keys.value(index));
      longestWriteMs = Math.max(longestWriteMs, performance.now() - sentAt);
    }
  };
  const startedAt = performance.now();
  const exported = runExport(cluster, DATA_DIRECTORY, leader).finally(() => {
    isExporting = false;
  });
  const [{ lines, cliMiB, leaderMiB }] = await Promise.all([exported, keepWriting()]);
  const seconds = (performance.now() - startedAt) / 1000;
  const expected = keys.size + new Set([DATA_DIRECTORY, ...keys.directories]).size;
  if (lines !== expected) throw new Error(`the export has ${lines} lines, not ${expected}`);
  const termAfter = await cluster.term();
  return {
    "files/s": keys.size / seconds,
    "CLI peak for one file MiB": idle.cliMiB,
    [CLI_PEAK]: cliMiB,
    "leader before MiB": leaderBefore,
    "leader peak during MiB": leaderMiB,
    [LEADER_GROWTH]: leaderMiB - leaderBefore,
    "longest write ms": longestWriteMs,
    "term before": termBefore,
    "term after": termAfter,
    [TERM_CHANGES]: termAfter - termBefore,
  };
}

export async function exporting(report: Report, { files: counts, layouts }: Options): Promise<void> {
  report.notes.push("Three servers, 256 random bytes in each file. One client overwrites random files throughout.");
  for (const layout of layouts) {
    const columnOf = (files: number | undefined = 0): string => `${formatCount(files)} ${layout}`;
    for (const files of counts) {
      const column = columnOf(files);
      const figure = (name: string): number => report.figure(column, name);
      await report.attempt(column, () =>
        withSystem(Cluster.start(), async (cluster) =>
          report.record(column, await measureExport(cluster, largeKeyspace(files, layout))),
        ),
      );
      report.check(`${column}: ${TERM_CHANGES}`, figure(TERM_CHANGES), ["at most", 0]);
      report.check(`${column}: ${LEADER_GROWTH}`, figure(LEADER_GROWTH), ["under", 200]);
      if (files === counts[0]) continue;
      const [name, against] = [`${column}: ${CLI_PEAK}, against ${formatCount(counts[0] ?? 0)}`, columnOf(counts[0])];
      report.compare(name, figure(CLI_PEAK), report.figure(against, CLI_PEAK), ["at most", 1.5]);
    }
  }
}
