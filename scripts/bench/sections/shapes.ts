// More servers and larger values, beside the usual cluster.
import { Cluster } from "../drivers/cluster.js";
import { withSystem } from "../drivers/driver.js";
import { residentMiB } from "../host/usage.js";
import { smallKeyspace, VALUE_BYTES } from "../keyspace.js";
import { ALL_LOADS, createKeys, type Load, measure, warmUp } from "../load.js";
import { describePace, type Options, paceOf } from "../options.js";
import type { Report } from "../report/report.js";

const USUAL = { name: "3 servers, 256 B", servers: 3, valueBytes: VALUE_BYTES };
const OTHERS = [
  { name: "5 servers, 256 B", servers: 5, valueBytes: VALUE_BYTES },
  { name: "3 servers, 1 KiB", servers: 3, valueBytes: 1024 },
  { name: "3 servers, 64 KiB", servers: 3, valueBytes: 64 * 1024 },
];

function unitOf({ connections }: Load): "p50 ms" | "ops/s" {
  return connections === 1 ? "p50 ms" : "ops/s";
}

export async function shapes(report: Report, options: Options): Promise<void> {
  const pace = paceOf(options, { rounds: 1, seconds: 2, warmup: 6 });
  const loads = ALL_LOADS.filter(({ name }) => options.only.test(name));
  report.notes.push(`1,024 keys, each with a random value of its own. ${describePace(pace)}`);
  for (const { name, servers, valueBytes } of [USUAL, ...OTHERS]) {
    const keys = smallKeyspace(valueBytes, "distinct");
    const measureShape = async (cluster: Cluster): Promise<void> => {
      await createKeys(cluster, keys);
      await report.attempt(`${name}: warm-up`, () => warmUp(cluster, loads, keys, pace.warmup));
      for (let round = 0; round < pace.rounds; round++) {
        for (const load of loads) {
          // One by one, because a load that unseats the leader fails, and the next can still be measured.
          await report.attempt(`${name}: ${load.name}`, async () => {
            const measurement = await measure(cluster, load, keys, pace.seconds);
            report.record(name, { [`${load.name} ${unitOf(load)}`]: measurement[unitOf(load)] });
          });
        }
      }
      report.record(name, { "largest server MiB": Math.max(...cluster.members.map(residentMiB)) });
    };
    await report.attempt(name, () => withSystem(Cluster.start(servers), measureShape));
  }
  for (const { name } of OTHERS) {
    for (const figure of Object.keys(report.table)) {
      report.compare(`${name}: ${figure}`, report.figure(name, figure), report.figure(USUAL.name, figure));
    }
  }
}
