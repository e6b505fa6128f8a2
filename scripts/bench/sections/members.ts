// What reads on followers save the leader, and what a distant observer costs writes.
import { Cluster } from "../drivers/cluster.js";
import { withSystem } from "../drivers/driver.js";
import { bodyOf, openConnection, RawDriver } from "../drivers/logcabin.js";
import { type LongLink, openLongLink } from "../drivers/long-link.js";
import type { Server } from "../drivers/server.js";
import { cpuSeconds } from "../host/usage.js";
import { smallKeyspace } from "../keyspace.js";
import { ALL_LOADS, createKeys, measure, measureThrough, PIPELINED_READS, warmUp } from "../load.js";
import { describePace, type Options, type Pace, paceOf } from "../options.js";
import { EMPTY, ExtendedOp, Service } from "../product.js";
import { prefixed } from "../report/figures.js";
import type { Report } from "../report/report.js";

const ROUND_TRIP_MS = 100;
const WRITES = ALL_LOADS.filter(({ operation }) => operation === "write");
const KEYS = smallKeyspace();
const LEADER_CPU = "leader cpu us/read";
const [ON_LEADER, ON_FOLLOWERS] = ["reads on the leader", "reads on the followers"];
const [ALONE, OBSERVED] = ["three voters", "with an observer"];

async function connectReader({ port }: Server, readsHere: boolean): Promise<RawDriver> {
  const connection = await openConnection(port);
  if (readsHere) bodyOf(await connection.request(Service.extended, ExtendedOp.readHere, EMPTY));
  return new RawDriver(connection, 0);
}

async function measureReads(cluster: Cluster, column: string, seconds: number): Promise<Record<string, number>> {
  const leader = await cluster.leader();
  const servers = cluster.members.filter((server) => (server === leader) === (column === ON_LEADER));
  const connect = (_: unknown, at: number): Promise<RawDriver> =>
    connectReader(servers[at % servers.length] as Server, column === ON_FOLLOWERS);
  const readers = await Promise.all(Array.from({ length: PIPELINED_READS.connections }, connect));
  try {
    const cpuBefore = cpuSeconds(leader);
    const figures = await measureThrough(readers, cluster, PIPELINED_READS, KEYS, seconds);
    const leaderCpu = ((cpuSeconds(leader) - cpuBefore) * 1e6) / (figures["ops/s"] * seconds);
    return { ...prefixed(PIPELINED_READS.name, figures), [LEADER_CPU]: leaderCpu };
  } finally {
    for (const reader of readers) reader.close();
  }
}

async function compareReads(report: Report, cluster: Cluster, pace: Pace): Promise<void> {
  const columns = [ON_LEADER, ON_FOLLOWERS];
  for (const column of pace.warmup > 0 ? columns : []) await measureReads(cluster, column, pace.warmup / 2);
  for (let round = 0; round < pace.rounds; round++) {
    for (const column of columns) report.record(column, await measureReads(cluster, column, pace.seconds));
  }
  const cpu = (column: string): number => report.figure(column, LEADER_CPU);
  report.compare(`${LEADER_CPU}, on followers against not`, cpu(ON_FOLLOWERS), cpu(ON_LEADER), ["at most", 0.2]);
}

async function addObserver(cluster: Cluster, observer: Server, { address }: LongLink): Promise<void> {
  await observer.start();
  const client = cluster.client();
  const { id, servers } = await client.getMembership();
  await client.setMembership(id, servers, { observers: [{ id: observer.local.id, addresses: address }] });
}

async function compareWrites(report: Report, alone: Cluster, observed: Cluster, pace: Pace): Promise<void> {
  const turns = Object.entries({ [ALONE]: alone, [OBSERVED]: observed });
  for (const [, cluster] of turns) await warmUp(cluster, WRITES, KEYS, pace.warmup);
  for (let round = 0; round < pace.rounds; round++) {
    for (const load of WRITES) {
      for (const [column, cluster] of turns) {
        const leader = await cluster.leader();
        const cpuBefore = cpuSeconds(leader);
        const figures = await measure(cluster, load, KEYS, pace.seconds);
        const leaderCpu = ((cpuSeconds(leader) - cpuBefore) * 1e6) / (figures["ops/s"] * pace.seconds);
        report.record(column, prefixed(load.name, { ...figures, "leader cpu us/op": leaderCpu }));
        // An observer that had stopped following would look cheap.
        await cluster.settle();
      }
    }
    turns.reverse();
  }
  for (const { name } of WRITES) {
    const rate = (column: string): number => report.figure(column, `${name} ops/s`);
    report.compare(`${name} ops/s, observed against not`, rate(OBSERVED), rate(ALONE), ["at least", 0.9]);
  }
}

export async function members(report: Report, options: Options): Promise<void> {
  const pace = paceOf(options, { rounds: 3, seconds: 2, warmup: 6 });
  report.notes.push(`The observer's round trip is ${ROUND_TRIP_MS} ms. ${describePace(pace)}`);
  await withSystem(Cluster.start(), (alone) =>
    withSystem(Cluster.start(), async (observed) => {
      for (const cluster of [alone, observed]) await createKeys(cluster, KEYS);
      const observer = await observed.addServer();
      const link = await openLongLink(observer.port, ROUND_TRIP_MS);
      try {
        await addObserver(observed, observer, link);
        await compareWrites(report, alone, observed, pace);
      } finally {
        link.close();
      }
      await compareReads(report, alone, pace);
    }),
  );
}
