// Rates, memory, snapshots, restarts and pauses as the tree grows.
import { Cluster } from "../drivers/cluster.js";
import { withSystem } from "../drivers/driver.js";
import type { Server } from "../drivers/server.js";
import { peakMiB, residentMiB } from "../host/usage.js";
import { timed, until } from "../host/waiting.js";
import { fill, type Layout, largeKeyspace } from "../keyspace.js";
import { measure, PIPELINED_READS, PIPELINED_WRITES, warmUp } from "../load.js";
import { describePace, type Options, type Pace, paceOf } from "../options.js";
import { type Figures, formatCount, prefixed } from "../report/figures.js";
import type { Goal, Report } from "../report/report.js";
import { CATCH_UP, DISTURBANCES, disturb, type Scene } from "./disturbances.js";

const LOADS = [PIPELINED_WRITES, PIPELINED_READS];
const [RESIDENT, PEAK] = ["largest resident MiB", "largest peak MiB"];

function columnName(files: number, layout: Layout): string {
  return `${formatCount(files)} ${layout}`;
}

/** Each server's VmHWM, kept across its restarts. */
class Peaks {
  readonly byServer = new Map<Server, number>();

  sample({ running }: Cluster): void {
    for (const server of running) this.byServer.set(server, Math.max(this.byServer.get(server) ?? 0, peakMiB(server)));
  }
}

function memoryFigures(kind: "resident" | "peak", sizes: ReadonlyMap<Server, number>): Figures {
  const each = Array.from(sizes, ([{ local }, size]) => [`server ${local.id} ${kind} MiB`, size]);
  return { ...Object.fromEntries(each), [`largest ${kind} MiB`]: Math.max(...sizes.values()) };
}

async function measureAtRest(record: (figures: Figures) => void, scene: Scene, peaks: Peaks): Promise<void> {
  const { cluster, client, keys } = scene;
  const isQuiet = async (): Promise<boolean> =>
    (await Promise.all(cluster.running.map((server) => server.state()))).every((state) => !state.snapshotting);
  await cluster.settle();
  await until("snapshots to end", isQuiet);
  record(memoryFigures("resident", new Map(cluster.running.map((server) => [server, residentMiB(server)]))));
  // A server whose last snapshot covers everything would not take another.
  await client.write(keys.key(0), keys.value(0));
  await cluster.settle();
  for (const server of cluster.running) record({ "snapshot ms": await timed(() => server.snapshot()) });

  peaks.sample(cluster);
  const follower = await cluster.follower();
  await follower.kill();
  const restartMs = await timed(async () => {
    await follower.start();
    await cluster.settle();
  });
  record({ "restart ms": restartMs });
}

async function measureSize(report: Report, column: string, scene: Scene, pace: Pace, writers: number): Promise<void> {
  const { cluster, client, keys } = scene;
  const record = (figures: Figures): void => report.record(column, figures);
  const peaks = new Peaks();
  record({ "loading ms": await timed(() => fill(client, keys)) });
  await report.attempt(`${column}: rates`, async () => {
    await warmUp(cluster, LOADS, keys, pace.warmup);
    for (let round = 0; round < pace.rounds; round++) {
      for (const load of LOADS) {
        const { "ops/s": rate, "p99 ms": slow } = await measure(cluster, load, keys, pace.seconds);
        record(prefixed(load.name, { "ops/s": rate, "p99 ms": slow }));
      }
    }
  });
  await report.attempt(`${column}: snapshots and a restart`, () => measureAtRest(record, scene, peaks));
  for (const disturbance of DISTURBANCES) {
    await report.attempt(`${column}: ${disturbance.name} under writes`, async () => {
      record(prefixed(`${disturbance.name}:`, await disturb(scene, disturbance, writers)));
    });
    peaks.sample(cluster);
    if (disturbance !== CATCH_UP) continue;
    const newcomer = cluster.members.at(-1);
    await cluster.enrolAll(newcomer);
    await newcomer?.kill();
  }
  record(memoryFigures("peak", peaks.byServer));
}

function judge(report: Report, layout: Layout, counts: readonly number[]): void {
  const [least = 0] = counts;
  for (const files of counts) {
    const column = columnName(files, layout);
    const check = (figure: string, goal: Goal): void =>
      report.check(`${column}: ${figure}`, report.figure(column, figure), goal);
    const compare = (figure: string, goal: Goal): void => {
      const against = report.figure(columnName(least, layout), figure);
      report.compare(
        `${column}: ${figure}, against ${formatCount(least)}`,
        report.figure(column, figure),
        against,
        goal,
      );
    };
    if (files > least) {
      for (const { name } of LOADS) compare(`${name} ops/s`, ["at least", 0.7]);
      for (const figure of [RESIDENT, "snapshot ms", "restart ms"]) compare(figure, ["at most", files / least]);
    }
    check(PEAK, ["under", 1024]);
    for (const { name } of DISTURBANCES) check(`${name}: longest gap ms`, ["under", 100]);
    const changes = DISTURBANCES.reduce((sum, { name }) => sum + report.figure(column, `${name}: term changes`), 0);
    report.check(`${column}: term changes in all five`, changes, ["at most", 0]);
  }
}

export async function scale(report: Report, options: Options): Promise<void> {
  const pace = paceOf(options, { rounds: 3, seconds: 4, warmup: 6 });
  report.notes.push(
    `Three servers, 256-byte values, random keys; server 4 is the empty one that catches up. ${describePace(pace)}`,
    `Gaps are between the acknowledgements of a client with ${options.writers} writes in flight.`,
  );
  for (const layout of options.layouts) {
    for (const files of options.files) {
      const column = columnName(files, layout);
      const keys = largeKeyspace(files, layout);
      await report.attempt(column, () =>
        withSystem(Cluster.start(), (cluster) =>
          measureSize(report, column, { cluster, client: cluster.client(), keys }, pace, options.writers),
        ),
      );
    }
    judge(report, layout, options.files);
  }
}
