// Many separate clients, each with a lease and a watch, on our servers and on etcd's.
import { fork } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { CONTENDERS, judgeAgainstPeers, presentContenders } from "../drivers/contenders.js";
import { type System, withSystem } from "../drivers/driver.js";
import type { TENANTS } from "../drivers/tenants.js";
import { ask, kill } from "../host/scratch.js";
import { cpuSeconds, residentMiB } from "../host/usage.js";
import { smallKeyspace } from "../keyspace.js";
import { createKeys, measure, PIPELINED_WRITES, SINGLE_WRITES, warmUp } from "../load.js";
import { describePace, type Options, type Pace, paceOf } from "../options.js";
import { type Figures, formatCount, median } from "../report/figures.js";
import type { Goal, Report } from "../report/report.js";
import type { Order } from "./tenant-holder.js";

type Name = keyof typeof TENANTS;

const ANNOUNCEMENTS = 21;
const GOALS: Readonly<Record<string, Goal>> = {
  "clients: moving in ms": ["at most", 1],
  "clients: at rest, % of a core": ["at most", 1],
  "clients: at rest, largest server MiB": ["at most", 1],
  "clients: from a write to all ms": ["at most", 1],
  "clients: write 1x1 p50 ms": ["at most", 1],
  "clients: write 16x64 ops/s": ["at least", 1],
};

async function measureRound(name: Name, system: System, count: number, pace: Pace): Promise<Figures> {
  const keys = smallKeyspace();
  await createKeys(system, keys);
  const leader = await system.leader();
  const holder = fork(new URL("tenant-holder.ts", import.meta.url));
  const order = async (given: Order): Promise<number> => Number(await ask(holder, given));
  const cpuSoFar = (): number => system.members.reduce((sum, member) => sum + cpuSeconds(member), 0);
  try {
    const movingInMs = await order({ system: name, leaderPort: leader.port, count });
    await sleep(pace.warmup * 1000);
    const cpuBefore = cpuSoFar();
    await sleep(pace.seconds * 1000);
    const atRest = {
      "clients: at rest, % of a core": (100 * (cpuSoFar() - cpuBefore)) / pace.seconds,
      "clients: at rest, largest server MiB": Math.max(...system.members.map(residentMiB)),
    };
    const delays: number[] = [];
    for (; delays.length < ANNOUNCEMENTS; await sleep(100)) delays.push(await order("announce"));
    await warmUp(system, [PIPELINED_WRITES], keys, pace.warmup);
    const rate = (await measure(system, PIPELINED_WRITES, keys, pace.seconds))["ops/s"];
    const latency = (await measure(system, SINGLE_WRITES, keys, pace.seconds / 4))["p50 ms"];
    if ((await system.leader()) !== leader) throw new Error("the leader changed");
    return {
      "clients: moving in ms": movingInMs,
      ...atRest,
      "clients: from a write to all ms": median(delays),
      "clients: write 1x1 p50 ms": latency,
      "clients: write 16x64 ops/s": rate,
      "clients: leases lost": count - (await order("count")),
    };
  } finally {
    await kill(holder);
  }
}

export async function raceTenants(report: Report, options: Options): Promise<void> {
  const pace = paceOf(options, { rounds: 3, seconds: 10, warmup: 5 });
  const names = presentContenders(report, options).filter((name) => name === "ours" || name === "etcd");
  report.notes.push(`${formatCount(options.clients)} clients, with a lease and a watch each. ${describePace(pace)}`);
  for (let round = 1; round <= pace.rounds; round++) {
    for (const name of names) {
      await report.attempt(`clients: round ${round} of ${name}`, () =>
        withSystem(CONTENDERS[name].start(), async (system) =>
          report.record(name, await measureRound(name, system, options.clients, pace)),
        ),
      );
    }
  }
  judgeAgainstPeers(report, GOALS);
}
