// What an audit trail costs pipelined writes. Two clusters take turns, so that both meet the same machine.
import fs from "node:fs";
import path from "node:path";
import readline from "node:readline";
import { Cluster } from "../drivers/cluster.js";
import { withSystem } from "../drivers/driver.js";
import { smallKeyspace } from "../keyspace.js";
import { createKeys, measure, PIPELINED_WRITES, warmUp } from "../load.js";
import { describePace, type Options, paceOf } from "../options.js";
import { prefixed } from "../report/figures.js";
import type { Report } from "../report/report.js";

const [PLAIN, AUDITED] = ["without an audit trail", "with one"];

/** A trail that dropped its lines would look cheap. */
async function countDropped(files: readonly string[]): Promise<number> {
  let dropped = 0;
  for (const file of files) {
    for await (const line of readline.createInterface(fs.createReadStream(file))) {
      dropped += Number(/"dropped":(\d+)/.exec(line)?.[1] ?? 0);
    }
  }
  return dropped;
}

export async function audit(report: Report, options: Options): Promise<void> {
  const pace = paceOf(options, { rounds: 3, seconds: 4, warmup: 6 });
  const keys = smallKeyspace();
  const files: string[] = [];
  const withTrail = (folder: string, id: number): { auditLogFile: string } => {
    const auditLogFile = path.join(folder, `audit${id}.log`);
    files.push(auditLogFile);
    return { auditLogFile };
  };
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
    report.check("audit lines dropped", await countDropped(files), ["at most", 0]);
  };
  report.notes.push(`${PIPELINED_WRITES.name}, with the trail on the servers' own disk. ${describePace(pace)}`);
  await withSystem(Cluster.start(), (plain) =>
    withSystem(Cluster.start(3, withTrail), (audited) =>
      compare([
        [PLAIN, plain],
        [AUDITED, audited],
      ]),
    ),
  );
  const rate = (column: string): number => report.figure(column, "write ops/s");
  report.compare("write ops/s, audited against not", rate(AUDITED), rate(PLAIN), ["at least", 0.8]);
}
