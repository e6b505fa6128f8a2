// The same loads on three-server clusters of ours, etcd and ZooKeeper, a fresh one for each round.
import { setTimeout as sleep } from "node:timers/promises";
import { CONTENDERS, judgeAgainstPeers, judgeAgainstZooKeeper, presentContenders } from "../drivers/contenders.js";
import { type Member, type System, withSystem } from "../drivers/driver.js";
import { residentMiB } from "../host/usage.js";
import { until, within } from "../host/waiting.js";
import { type Keyspace, smallKeyspace } from "../keyspace.js";
import { ALL_LOADS, createKeys, measure, warmUp } from "../load.js";
import { describePace, type Options, paceOf } from "../options.js";
import { prefixed } from "../report/figures.js";
import type { Goal, Report } from "../report/report.js";

const GOALS: Readonly<Record<string, Goal>> = {
  "write 16x64 ops/s": ["at least", 3],
  "read 16x64 ops/s": ["at least", 5],
  "write 64x1 ops/s": ["at least", 1.75],
  "read 64x1 ops/s": ["at least", 1.4],
  "write 1x1 p50 ms": ["at most", 0.8],
  "read 1x1 p50 ms": ["at most", 1],
  "write 64x1 p99 ms": ["at most", 0.8],
  "failover ms": ["at most", 0.25],
  "largest server MiB": ["at most", 0.75],
};
const ZOOKEEPER_PORT_GOALS: Readonly<Record<string, Goal>> = {
  "write 16x64 ops/s": ["at least", 1.5],
  "write 64x1 ops/s": ["at least", 1.2],
  "read 16x64 ops/s": ["at least", 2],
  "failover ms": ["at most", 0.2],
  "largest server MiB": ["at most", 0.6],
};

/** From striking the leader to the first acknowledged write of a new client; each survivor gets one every 10 ms. */
export async function failoverMs(
  system: System,
  keys: Keyspace,
  restMs: number,
  strike: (leader: Member) => Promise<void>,
): Promise<number> {
  const leader = await system.leader();
  const survivors = system.members.filter((member) => member !== leader);
  let acknowledgedAt: number | undefined;
  const tryWriting = async (member: Member): Promise<void> => {
    const driver = await system.connect(member);
    await within(2000, "a write", driver.write(keys.key(0), keys.value(0))).finally(() => driver.close());
    acknowledgedAt ??= performance.now();
  };
  const tryAll = async (): Promise<number | undefined> => {
    // Not awaited: a server may hold a call for long after it could serve a new one.
    if (acknowledgedAt === undefined) void Promise.allSettled(survivors.map(tryWriting));
    return acknowledgedAt;
  };
  await sleep(restMs);
  const killedAt = performance.now();
  await strike(leader);
  return (await until("a failover", tryAll, { limitMs: 20_000, pauseMs: 10 })) - killedAt;
}

export async function race(report: Report, options: Options): Promise<void> {
  const pace = paceOf(options, { rounds: 3, seconds: 4, warmup: 15 });
  const loads = ALL_LOADS.filter(({ name }) => options.only.test(name));
  const keys = smallKeyspace(options.size);
  report.notes.push(`Three servers, 1,024 keys, ${options.size}-byte values. ${describePace(pace)}`);
  const present = presentContenders(report, options);

  const runRound = async (name: string, system: System): Promise<void> => {
    await createKeys(system, keys);
    await warmUp(system, loads, keys, pace.warmup);
    for (const load of loads) report.record(name, prefixed(load.name, await measure(system, load, keys, pace.seconds)));
    report.record(name, { "largest server MiB": Math.max(...system.members.map(residentMiB)) });
    if (options.only.test("failover"))
      report.record(name, { "failover ms": await failoverMs(system, keys, 1000, (leader) => leader.kill()) });
  };
  for (let round = 1; round <= pace.rounds; round++) {
    for (const name of present) {
      await report.attempt(`round ${round} of ${name}`, () =>
        withSystem(CONTENDERS[name].start(), (system) => runRound(name, system)),
      );
    }
  }
  judgeAgainstPeers(report, GOALS);
  judgeAgainstZooKeeper(report, ZOOKEEPER_PORT_GOALS);
}
