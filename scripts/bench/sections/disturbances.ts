// Heavy work on a cluster that is taking steady writes, and the pauses that it causes.
import { setTimeout as sleep } from "node:timers/promises";
import type { Cluster } from "../drivers/cluster.js";
import { SLOW_WORK_MS } from "../drivers/server.js";
import { diskMiB } from "../host/usage.js";
import { until } from "../host/waiting.js";
import { DATA_DIRECTORY, fill, type Keyspace, smallKeyspace } from "../keyspace.js";
import { drive, type Load, type Target } from "../load.js";
import type { Client } from "../product.js";
import type { Figures } from "../report/figures.js";

/** Writes run this long before the work, to settle, and after it, to catch the garbage collection that follows. */
const [LEAD_MS, TAIL_MS] = [500, 1000];
/** Compaction is over when disk use has reached no new low for this long. */
const QUIET_MS = 1500;

export interface Scene {
  readonly cluster: Cluster;
  readonly client: Client;
  readonly keys: Keyspace;
}

export interface Disturbance {
  readonly name: string;
  /** Before the steady writes begin. */
  prepare?(scene: Scene): Promise<void>;
  /** May resolve to the time at which the part that counts began. */
  run(scene: Scene): Promise<number | undefined>;
}

async function snapshotAll({ cluster }: Scene): Promise<undefined> {
  await Promise.all(cluster.running.map((server) => server.snapshot()));
}

async function growLog({ cluster, client, keys }: Scene): Promise<void> {
  await Promise.all(cluster.running.map((server) => server.allowAutomaticSnapshots(false)));
  await fill(client, keys);
  await cluster.settle();
}

/** A server compacts its log when it finishes a snapshot, so this counts from just before the first has done so. */
async function compactLogs(scene: Scene): Promise<number> {
  const { running } = scene.cluster;
  const logStarts = async (): Promise<string> =>
    (await Promise.all(running.map((server) => server.state()))).map((state) => state.logStartIndex).join();
  const before = await logStarts();
  let untouchedAt = performance.now();
  const hasBegun = async (): Promise<boolean> => {
    const askedAt = performance.now();
    if ((await logStarts()) !== before) return true;
    untouchedAt = askedAt;
    return false;
  };
  await Promise.all([snapshotAll(scene), until("a log to be compacted", hasBegun, { limitMs: SLOW_WORK_MS })]);

  let [lowest, lowestAt] = [Number.POSITIVE_INFINITY, 0];
  const hasEnded = async (): Promise<boolean> => {
    const sizes = await Promise.all(running.map(({ local }) => diskMiB(local.storageFolder)));
    const total = sizes.reduce((sum, size) => sum + size, 0);
    if (total < lowest) [lowest, lowestAt] = [total, performance.now()];
    return performance.now() - lowestAt > QUIET_MS;
  };
  await until("disk use to stop falling", hasEnded, { limitMs: SLOW_WORK_MS, pauseMs: 250 });
  await Promise.all(running.map((server) => server.allowAutomaticSnapshots(true)));
  return untouchedAt;
}

async function startEmptyServer({ cluster }: Scene): Promise<void> {
  await (await cluster.addServer()).start();
}

async function catchUp({ cluster }: Scene): Promise<undefined> {
  await cluster.enrolAll();
  await cluster.settle();
}

async function pageThrough({ client, keys }: Scene): Promise<undefined> {
  let count = 0;
  for (const directory of keys.directories) {
    for await (const _ of client.listAll(directory)) if (++count > keys.size) break;
  }
  if (count !== keys.size) throw new Error(`paging gave ${count} names for ${keys.size} files`);
}

async function removeAll({ cluster, client }: Scene): Promise<undefined> {
  await client.removeDirectory(DATA_DIRECTORY);
  await cluster.settle();
  if (await client.stat(DATA_DIRECTORY)) throw new Error("the directory is still there");
}

export const CATCH_UP: Disturbance = { name: "catch-up", prepare: startEmptyServer, run: catchUp };

/** In an order that works: the last removes the files. */
export const DISTURBANCES: readonly Disturbance[] = [
  { name: "snapshot", run: snapshotAll },
  { name: "compaction", prepare: growLog, run: compactLogs },
  CATCH_UP,
  { name: "paging", run: pageThrough },
  { name: "removal", run: removeAll },
];

/** Among the gaps that end after `from`. */
function longestGap(times: readonly number[], from: number): number {
  return times.reduce(
    (longest, time, at) => (time > from ? Math.max(longest, time - (times[at - 1] ?? from)) : longest),
    0,
  );
}

/** The writes go through the library, so that they carry on after an election, and show its gap. */
export async function disturb(scene: Scene, disturbance: Disturbance, writers: number): Promise<Figures> {
  const { cluster } = scene;
  await disturbance.prepare?.(scene);
  const termBefore = await cluster.term();
  const client = cluster.client();
  const target: Target = { write: (key, value) => client.write(key, value), read: (key) => client.read(key) };
  const load: Load = { name: "steady writes", operation: "write", connections: 1, depth: writers };
  const times: number[] = [];
  let working = true;
  const onAnswer = (_: number, answeredAt: number): boolean => times.push(answeredAt) > 0 && working;
  const work = async (): Promise<{ from: number; tookMs: number }> => {
    await until("the first steady write", async () => times.length > 0);
    await sleep(LEAD_MS);
    const startedAt = performance.now();
    const from = (await disturbance.run(scene)) ?? startedAt;
    const tookMs = performance.now() - from;
    await sleep(TAIL_MS);
    return { from, tookMs };
  };
  const [{ from, tookMs }] = await Promise.all([
    work().finally(() => {
      working = false;
    }),
    drive([target], load, { keys: smallKeyspace(), seconds: (4 * SLOW_WORK_MS) / 1000, onAnswer }),
  ]).finally(() => client.close());
  const writeCount = times.length - times.findIndex((time) => time > from);
  return {
    "longest gap ms": longestGap(times, from),
    "term changes": (await cluster.term()) - termBefore,
    "watched for ms": tookMs + TAIL_MS,
    "writes/s": (writeCount * 1000) / (tookMs + TAIL_MS),
  };
}
