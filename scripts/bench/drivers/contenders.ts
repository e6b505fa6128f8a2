import type { ContenderName, Options } from "../options.js";
import type { Goal, Report } from "../report/report.js";
import { ours } from "./cluster.js";
import type { Contender } from "./driver.js";
import { etcd } from "./etcd.js";
import { oursAsZooKeeper, zookeeper } from "./zookeeper.js";

export const CONTENDERS: Readonly<Record<ContenderName, Contender>> = {
  ours,
  "ours-zk": oursAsZooKeeper,
  etcd,
  zookeeper,
};

/** Those asked for that can run here. The report says why any other was left out. */
export function presentContenders(report: Report, options: Options): ContenderName[] {
  return options.contenders.filter((name) => {
    const obstacle = CONTENDERS[name].obstacle();
    if (!obstacle) return true;
    report.notes.push(`Skipped ${name}: ${obstacle}.`);
    report.progress(`skipping ${name}: ${obstacle}`);
    return false;
  });
}

/** Each goal is for the ratio of our figure to the better peer's. */
export function judgeAgainstPeers(report: Report, goals: Readonly<Record<string, Goal>>): void {
  for (const [figure, goal] of Object.entries(goals)) {
    const { ours: value, "ours-zk": _, ...peers } = report.table[figure] ?? {};
    const ranked = Object.entries(peers).sort(([, a], [, b]) => a - b);
    const [peer, best] = ranked.at(goal[0] === "at least" ? -1 : 0) ?? ["no peer", Number.NaN];
    if (value !== undefined) report.compare(`${figure}, against ${peer}`, value, best, goal);
  }
}

export function judgeAgainstZooKeeper(report: Report, goals: Readonly<Record<string, Goal>>): void {
  for (const [figure, goal] of Object.entries(goals)) {
    const value = report.table[figure]?.["ours-zk"];
    if (value === undefined) continue;
    report.compare(`${figure}, on ZooKeeper's protocol`, value, report.figure("zookeeper", figure), goal);
  }
}
