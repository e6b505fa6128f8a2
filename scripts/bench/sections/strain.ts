// What the race leaves out, for all three systems: a steady rate, a million keys, and a leader that falls silent.
import { setTimeout as sleep } from "node:timers/promises";
import { CONTENDERS, judgeAgainstPeers, judgeAgainstZooKeeper, presentContenders } from "../drivers/contenders.js";
import { type Driver, type System, withSystem } from "../drivers/driver.js";
import { peakMiB, residentMiB } from "../host/usage.js";
import { inParallel, until, within } from "../host/waiting.js";
import { type Keyspace, rootKeyspace } from "../keyspace.js";
import { drive, PIPELINED_WRITES, withDrivers } from "../load.js";
import { type Options, paceOf } from "../options.js";
import { type Figures, formatCount, prefixed, quantile } from "../report/figures.js";
import type { Goal, Report } from "../report/report.js";
import { failoverMs } from "./race.js";

const GOALS: Readonly<Record<string, Goal>> = {
  "steady p99 ms": ["at most", 0.5],
  "steady p99.9 ms": ["at most", 0.5],
  "steady MiB": ["at most", 0.9],
  "large ops/s": ["at least", 3],
  "large longest gap ms": ["at most", 0.6],
  "large peak MiB": ["at most", 0.8],
};
const ELECTION_TIMEOUT_MS = 500;
const GRACE_MS = 60_000;

async function fillKeys(system: System, count: number): Promise<Keyspace> {
  const keys = rootKeyspace(count);
  const { connections, depth } = PIPELINED_WRITES;
  (await until("a first connection", async () => system.connect(await system.leader()))).close();
  await withDrivers(system, connections, (drivers) =>
    inParallel(count, connections * depth, (index) =>
      (drivers[index % connections] as Driver).create(keys.key(index), keys.value(index)),
    ),
  );
  return keys;
}

/** Sends on a schedule, whatever the replies do, and times each write from when it was due. A stall so delays many. */
async function writeSteadily(driver: Driver, keys: Keyspace, rate: number, seconds: number): Promise<number[]> {
  const latencies: number[] = [];
  const startedAt = performance.now();
  let [sent, failure]: [number, unknown] = [0, undefined];
  const send = (dueAt: number, index: number): Promise<unknown> =>
    driver.write(keys.key(index), keys.value(index)).then(
      () => latencies.push(performance.now() - dueAt),
      (error: unknown) => (failure ??= error),
    );
  const dueAt = (): number => startedAt + (1000 * sent) / rate;
  for (; sent < rate * seconds && !failure; await sleep(1)) {
    for (; dueAt() <= performance.now(); sent++) void send(dueAt(), keys.pick());
  }
  await until("the last answers", async () => failure !== undefined || latencies.length === sent);
  if (failure) throw failure;
  return latencies;
}

async function steady(
  system: System,
  { steadyKeys, rate }: Options,
  seconds: number,
  warmup: number,
): Promise<Figures> {
  const keys = await fillKeys(system, steadyKeys);
  const latencies = await withDrivers(system, 1, async ([driver]) => {
    await writeSteadily(driver as Driver, keys, rate, warmup);
    return writeSteadily(driver as Driver, keys, rate, seconds);
  });
  const shares = { "p50 ms": 0.5, "p99 ms": 0.99, "p99.9 ms": 0.999 };
  const tail = Object.entries(shares).map(([name, share]) => [name, quantile(latencies, share)]);
  return { ...Object.fromEntries(tail), MiB: Math.max(...system.members.map(residentMiB)) };
}

async function large(system: System, { largeKeys }: Options, seconds: number): Promise<Figures> {
  const keys = await fillKeys(system, largeKeys);
  return withDrivers(system, PIPELINED_WRITES.connections, async (drivers) => {
    const startedAt = performance.now();
    let [count, lastAt, gapMs] = [0, startedAt, 0];
    const onAnswer = (_: number, answeredAt: number): boolean => {
      [count, gapMs, lastAt] = [count + 1, Math.max(gapMs, answeredAt - lastAt), answeredAt];
      return true;
    };
    await drive(drivers, PIPELINED_WRITES, { keys, seconds, onAnswer });
    const peak = Math.max(...system.members.map(peakMiB));
    return { "ops/s": (1000 * count) / (lastAt - startedAt), "longest gap ms": gapMs, "peak MiB": peak };
  });
}

async function silent(system: System): Promise<Figures> {
  const keys = await fillKeys(system, 1024);
  const failover = failoverMs(system, keys, 0, async ({ pid }) => void process.kill(pid as number, "SIGSTOP"));
  return { "leader ms": await within(GRACE_MS, "a new leader", failover) };
}

export async function strain(report: Report, options: Options): Promise<void> {
  const { rounds, seconds, warmup } = paceOf(options, { rounds: 1, seconds: 60, warmup: 10 });
  const { rate, steadyKeys, largeKeys } = options;
  report.notes.push(
    `Three servers, 256-byte values, ${seconds} s of random overwrites. "steady" is ${formatCount(rate)} writes a ` +
      `second on ${formatCount(steadyKeys)} keys, and "large" is write 16x64 on ${formatCount(largeKeys)} keys.`,
  );
  const present = presentContenders(report, options);
  for (const [trial, run] of Object.entries({ steady, large, silent })) {
    for (let round = 0; round < rounds && options.only.test(trial); round++) {
      for (const name of present) {
        const measure = async (system: System): Promise<void> =>
          report.record(name, prefixed(trial, await run(system, options, seconds, warmup)));
        await report.attempt(`${trial}: ${name}`, () => withSystem(CONTENDERS[name].start(), measure));
      }
    }
  }
  judgeAgainstPeers(report, GOALS);
  judgeAgainstZooKeeper(report, { "large peak MiB": ["under", 1] });
  const silentMs = report.figure("ours", "silent leader ms");
  if (silentMs)
    report.compare("silent leader ms, against the election timeout", silentMs, ELECTION_TIMEOUT_MS, ["at most", 1.2]);
}
