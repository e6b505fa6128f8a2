// What the client library costs, against the raw driver on the same cluster.
import { setTimeout as sleep } from "node:timers/promises";
import { Cluster } from "../drivers/cluster.js";
import { withSystem } from "../drivers/driver.js";
import { openConnection, openSession, RawDriver } from "../drivers/logcabin.js";
import type { Server } from "../drivers/server.js";
import { within } from "../host/waiting.js";
import { type Keyspace, smallKeyspace } from "../keyspace.js";
import {
  createKeys,
  type Load,
  type Measurement,
  measure,
  measureThrough,
  PIPELINED_WRITES,
  type Target,
} from "../load.js";
import { describePace, type Options, type Pace, paceOf } from "../options.js";
import type { Client } from "../product.js";
import { prefixed } from "../report/figures.js";
import type { Report } from "../report/report.js";

const [RAW, LIBRARY] = ["raw driver", "library"];
const LAG = "behind the raw probe ms";
const LIBRARY_WRITES: Load = { name: "library writes", operation: "write", connections: 1, depth: 1024 };
const FAILOVER_LIMIT_MS = 20_000;

async function compareRates(report: Report, cluster: Cluster, keys: Keyspace, pace: Pace): Promise<void> {
  const client = cluster.client();
  const target: Target = { write: (key, value) => client.write(key, value), read: (key) => client.read(key) };
  const ways: [string, (seconds: number) => Promise<Measurement>][] = [
    [RAW, (seconds) => measure(cluster, PIPELINED_WRITES, keys, seconds)],
    [LIBRARY, (seconds) => measureThrough([target], cluster, LIBRARY_WRITES, keys, seconds)],
  ];
  for (const [, run] of ways) await run(pace.warmup / ways.length);
  for (let round = 0; round < pace.rounds; round++) {
    for (const [name, run] of ways) report.record(name, prefixed("write", await run(pace.seconds)));
    ways.reverse();
  }
  await client.close();
}

/** Connected and with a session beforehand, so that its first write that succeeds takes one round trip. */
async function prepareProbe(leader: Server, follower: Server): Promise<RawDriver> {
  const toLeader = await openConnection(leader.port);
  const session = await within(FAILOVER_LIMIT_MS, "a session", openSession(toLeader)).finally(() => toLeader.close());
  return new RawDriver(await openConnection(follower.port), session);
}

/** When the first probe's write was acknowledged. Each tries again a millisecond after a refusal. */
async function firstAcknowledgement(probes: readonly RawDriver[], keys: Keyspace): Promise<number> {
  let over = false;
  const poll = async (probe: RawDriver): Promise<number> => {
    while (!over) {
      try {
        await probe.write(keys.key(0), keys.value(0));
        break;
      } catch {
        await sleep(1);
      }
    }
    return performance.now();
  };
  try {
    return await within(FAILOVER_LIMIT_MS, "a new leader", Promise.race(probes.map(poll)));
  } finally {
    over = true;
    for (const probe of probes) probe.close();
  }
}

async function failOver(report: Report, cluster: Cluster, client: Client, keys: Keyspace): Promise<void> {
  const write = async (): Promise<number> => {
    await client.write(keys.key(1), keys.value(1));
    return performance.now();
  };
  await write();
  const leader = await cluster.leader();
  const followers = cluster.members.filter((server) => server !== leader);
  const probes = await Promise.all(followers.map((follower) => prepareProbe(leader, follower)));
  await sleep(1000);
  const killedAt = performance.now();
  const [, writtenAt, readyAt] = await Promise.all([leader.kill(), write(), firstAcknowledgement(probes, keys)]);
  report.record(RAW, { "failover ms": readyAt - killedAt });
  report.record(LIBRARY, { "failover ms": writtenAt - killedAt, [LAG]: writtenAt - readyAt });
  await leader.start();
  await cluster.settle();
}

export async function library(report: Report, options: Options): Promise<void> {
  const pace = paceOf(options, { rounds: 3, seconds: 4, warmup: 6 });
  const keys = smallKeyspace();
  report.notes.push(`One client with 1,024 writes in flight, against raw write 16x64. ${describePace(pace)}`);
  await withSystem(Cluster.start(), async (cluster) => {
    await createKeys(cluster, keys);
    await report.attempt("write rates", () => compareRates(report, cluster, keys, pace));
    const client = cluster.client();
    await report.attempt("failovers", async () => {
      for (let done = 0; done < options.failovers; done++) await failOver(report, cluster, client, keys);
    });
  });
  const rate = (column: string): number => report.figure(column, "write ops/s");
  report.compare("write ops/s, against the raw driver", rate(LIBRARY), rate(RAW), ["at least", 0.7]);
  const lags = report.samples[LAG]?.[LIBRARY];
  if (lags) report.check(`${LAG}, worst of ${lags.length} failovers`, Math.max(...lags), ["at most", 50]);
}
