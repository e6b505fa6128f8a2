// What many clients cost: busy ones beside etcd, and idle watchers, connections and sessions beside none.
import { fork } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { Cluster } from "../drivers/cluster.js";
import { withSystem } from "../drivers/driver.js";
import { ask, kill } from "../host/scratch.js";
import { cpuSeconds } from "../host/usage.js";
import { timed } from "../host/waiting.js";
import { smallKeyspace } from "../keyspace.js";
import { createKeys, measure, PIPELINED_WRITES, SINGLE_WRITES, warmUp } from "../load.js";
import { type CrowdName, describePace, type Options, paceOf } from "../options.js";
import { formatCount } from "../report/figures.js";
import type { Report } from "../report/report.js";
import type { CrowdPlan, CrowdSize } from "./crowd-holder.js";
import { raceTenants } from "./tenants.js";

const [RATE, LATENCY] = ["write 16x64 ops/s", "write 1x1 p50 ms"];
const [WITH, WITHOUT] = ["with the crowd", "baseline"];
/** For the server to finish with a crowd's coming or going. */
const SETTLE_MS = 300;

type IdleCrowd = Exclude<CrowdName, "clients">;

function sizeOf(name: IdleCrowd, options: Options): CrowdSize {
  return name === "both" ? { connections: options.connections, sessions: options.sessions } : { [name]: options[name] };
}

function describe(size: CrowdSize): string {
  return Object.entries(size)
    .map(([kind, count]) => `${formatCount(count)} ${kind}`)
    .join(" and ");
}

async function amidCrowd(cluster: Cluster, size: CrowdSize, work: () => Promise<void>): Promise<void> {
  const leader = await cluster.leader();
  const holder = fork(new URL("crowd-holder.ts", import.meta.url));
  try {
    await ask(holder, { ...size, addresses: cluster.addresses, leaderPort: leader.port } satisfies CrowdPlan);
    await work();
    const { leads, sessionCount } = await leader.state();
    if (!leads) throw new Error("the leader changed, and left the crowd behind");
    if (sessionCount < (size.sessions ?? 0)) throw new Error(`only ${sessionCount} sessions stayed open`);
    await ask(holder, "leave");
  } finally {
    await kill(holder);
  }
}

async function measureIdleCpu(report: Report, cluster: Cluster, seconds: number): Promise<void> {
  const servers = { leader: await cluster.leader(), follower: await cluster.follower() };
  await sleep(seconds * 500);
  const before = Object.entries(servers).map(([role, server]) => ({ role, server, used: cpuSeconds(server) }));
  const elapsedMs = await timed(() => sleep(seconds * 1000));
  for (const { role, server, used } of before) {
    report.record(WITHOUT, { [`idle ${role}: % of a core`]: (100 * (cpuSeconds(server) - used)) / (elapsedMs / 1000) });
  }
}

async function compareIdleCrowds(report: Report, options: Options, names: readonly IdleCrowd[]): Promise<void> {
  // A round must be long enough to have its share of snapshots.
  const pace = paceOf(options, { rounds: 3, seconds: 10, warmup: 5 });
  const keys = smallKeyspace();
  report.notes.push(`One cluster, with and without each crowd by turns. ${describePace(pace)}`);
  await withSystem(Cluster.start(), async (cluster) => {
    await createKeys(cluster, keys);
    await report.attempt("an idle cluster", () => measureIdleCpu(report, cluster, pace.seconds));
    await warmUp(cluster, [SINGLE_WRITES, PIPELINED_WRITES], keys, pace.warmup);
    for (const name of names) {
      const size = sizeOf(name, options);
      const label = describe(size);
      const sample = async (column: string): Promise<void> => {
        await sleep(SETTLE_MS);
        const latency = (await measure(cluster, SINGLE_WRITES, keys, pace.seconds / 4))["p50 ms"];
        const rate = (await measure(cluster, PIPELINED_WRITES, keys, pace.seconds))["ops/s"];
        report.record(column, { [`${label}: ${RATE}`]: rate, [`${label}: ${LATENCY}`]: latency });
      };
      await report.attempt(label, async () => {
        const turns = [() => sample(WITHOUT), () => amidCrowd(cluster, size, () => sample(WITH))];
        for (let round = 0; round < pace.rounds; round++) {
          for (const turn of turns) await turn();
          turns.reverse();
        }
      });
      const both = (figure: string): [name: string, value: number, against: number] => {
        const row = `${label}: ${figure}`;
        return [row, report.figure(WITH, row), report.figure(WITHOUT, row)];
      };
      report.compare(...both(RATE), name === "watchers" ? ["over", 0.9] : ["at least", 0.8]);
      report.compare(...both(LATENCY), name === "watchers" ? ["under", 1.1] : ["at most", 1.2]);
    }
  });
}

export async function crowd(report: Report, options: Options): Promise<void> {
  const idle = options.crowds.filter((name) => name !== "clients");
  if (options.crowds.includes("clients")) await raceTenants(report, options);
  if (idle.length > 0) await compareIdleCrowds(report, options, idle);
}
