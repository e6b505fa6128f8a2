// What the self-checks cost: the digests, by comparing this build with one that lacks them, and `logcabin verify`.
import { execFile } from "node:child_process";
import path from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { Cluster } from "../drivers/cluster.js";
import { withSystem } from "../drivers/driver.js";
import { SLOW_WORK_MS } from "../drivers/server.js";
import { fill, largeKeyspace, smallKeyspace } from "../keyspace.js";
import { createKeys, measure, PIPELINED_WRITES, warmUp } from "../load.js";
import { describePace, type Options, paceOf } from "../options.js";
import { formatCount, prefixed } from "../report/figures.js";
import type { Report } from "../report/report.js";
import { type Disturbance, disturb } from "./disturbances.js";

const CLI = fileURLToPath(new URL("../../../dist/cli/logcabin.js", import.meta.url));
const [OURS, OTHER] = ["this build", "the other build"];

const VERIFY: Disturbance = {
  name: "verify",
  run: async ({ cluster }): Promise<undefined> => {
    await promisify(execFile)(process.execPath, [CLI, "--cluster", cluster.addresses, "verify"], {
      timeout: SLOW_WORK_MS,
    });
  },
};

/** The two clusters take turns, so that both meet the same machine. */
async function compareBuilds(report: Report, options: Options, folder: string): Promise<void> {
  const pace = paceOf(options, { rounds: 9, seconds: 3, warmup: 10 });
  const keys = smallKeyspace(options.size);
  const { LocalServer } = await import(pathToFileURL(path.resolve(folder, "dist/testing/local-cluster.js")).href);
  const compare = async (turns: [string, Cluster][]): Promise<void> => {
    for (const [, cluster] of turns) {
      await createKeys(cluster, keys);
      await warmUp(cluster, [PIPELINED_WRITES], keys, pace.warmup);
    }
    for (let round = 0; round < pace.rounds; round++) {
      for (const [name, cluster] of turns) {
        report.record(name, prefixed("write", await measure(cluster, PIPELINED_WRITES, keys, pace.seconds)));
      }
      turns.reverse();
    }
  };
  report.notes.push(`${PIPELINED_WRITES.name}, against the build in ${folder}. ${describePace(pace)}`);
  await withSystem(Cluster.start(), (ours) =>
    withSystem(Cluster.start(3, undefined, LocalServer), (other) =>
      compare([
        [OURS, ours],
        [OTHER, other],
      ]),
    ),
  );
  const rate = (column: string): number => report.figure(column, "write ops/s");
  report.compare("write ops/s, against the other build", rate(OURS), rate(OTHER), ["at least", 0.95]);
}

async function measureVerify(report: Report, files: number, writers: number): Promise<void> {
  const [column, keys] = [`${formatCount(files)} files`, largeKeyspace(files, "spread")];
  await withSystem(Cluster.start(), async (cluster) => {
    const client = cluster.client();
    await fill(client, keys);
    await cluster.settle();
    report.record(column, prefixed("verify:", await disturb({ cluster, client, keys }, VERIFY, writers)));
  });
  report.check(`${column}: term changes in verify`, report.figure(column, "verify: term changes"), ["at most", 0]);
  report.check(`${column}: longest gap ms in verify`, report.figure(column, "verify: longest gap ms"), ["under", 100]);
}

export async function checks(report: Report, options: Options): Promise<void> {
  const { against, files, writers, only } = options;
  if (!against) report.notes.push("Skipped the digests' cost: give --against a checkout that is built without them.");
  else if (only.test("digests")) await report.attempt("digests", () => compareBuilds(report, options, against));
  for (const count of only.test("verify") ? files : []) {
    await report.attempt(`verify of ${formatCount(count)} files`, () => measureVerify(report, count, writers));
  }
}
