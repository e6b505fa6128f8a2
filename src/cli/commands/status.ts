import type { Command } from "commander";
import {
  type ClusterHealth,
  isClassicCluster,
  judgeHealth,
  type MemberHealth,
  needsDecision,
} from "../../client/cluster/health.js";
import { survey } from "../../client/cluster/survey.js";
import { describeExpiry, expiresSoon, formatTime } from "../../text/expiry.js";
import { formatBytes, printable } from "../../text/printable.js";
import { clusterOf, say, toClientOptions } from "../connection-options.js";
import { print, printJson, printTable } from "../io.js";
import { classicHealth } from "./classic-status.js";
import { action, type GlobalOptions } from "./global-options.js";

/** What the self-checks may find of a member that still serves. */
const FINDINGS: Readonly<Record<string, string>> = {
  disputed: "its state is in dispute",
  damaged: "its storage is damaged",
};

function cells(row: MemberHealth): string[] {
  const storage = row.storageBytes === undefined ? undefined : formatBytes(row.storageBytes);
  const refusal = row.certificateFilesRefused && "it refused the TLS files on its disk";
  const problem = row.stopped
    ? `it has stopped serving (${row.stopped})`
    : (row.problem ?? FINDINGS[row.checks?.outcome ?? ""] ?? refusal);
  const state = problem ? `${row.reachable ? "yes, but" : "no:"} ${problem}` : "yes";
  const values = [row.id, row.address, row.role, row.term, row.commitIndex, row.lag, row.version, storage, state];
  return values.map((value) => String(value ?? "-"));
}

/** One line for each certificate that is about to expire, or else one for all; and the servers' warnings. */
function certificateLines(members: readonly MemberHealth[]): string[] {
  const ends = members.flatMap(({ id, certificateExpiresAt: at }) => (at ? [{ id, at: Date.parse(at) }] : []));
  const lines = ends
    .filter(({ at }) => expiresSoon(at))
    .map(({ id, at }) => `Server ${id}'s certificate ${describeExpiry(at)}; renew it.`);
  if (ends.length > 0 && lines.length === 0) {
    lines.push(
      `The certificates of the servers that answered are valid until ${formatTime(Math.min(...ends.map(({ at }) => at)))}.`,
    );
  }
  return [...lines, ...members.flatMap(({ id, warnings = [] }) => warnings.map((text) => `Server ${id}: ${text}.`))];
}

/** Their reasons are too long for the table. */
function stopLines({ members, bystanders = [] }: ClusterHealth): string[] {
  return [...members, ...bystanders].flatMap(({ address, stopped, problem }) =>
    stopped ? `At ${address}, ${problem}.` : [],
  );
}

async function status(options: GlobalOptions): Promise<void> {
  const all = await survey(clusterOf(options), toClientOptions(options));
  const { witness } = all;
  const classic = isClassicCluster(all) ? await classicHealth(options) : undefined;
  const health = classic ?? judgeHealth(all);
  for (const [address, answer] of all.answers) {
    const isForeign = typeof answer !== "string" && answer.clusterId && answer.clusterId !== witness?.clusterId;
    if (witness && isForeign) say(options, "WARNING", `${address} answers for another cluster than the one shown`);
  }
  if (options.json) {
    await printJson(health);
  } else {
    const heading = ["ID", "ADDRESS", "ROLE", "TERM", "COMMIT", "LAG", "VERSION", "STORAGE", "REACHABLE"];
    await printTable([heading, ...health.members.map(cells)]);
    for (const line of [health.summary, ...stopLines(health), ...certificateLines(health.members)])
      await print(printable(line), "\n");
  }
  if ((!health.leader && !classic) || needsDecision(health)) process.exitCode = 1;
}

export function addStatusCommand(program: Command): void {
  program
    .command("status")
    .description(
      "show every member's health; fails when there is no leader, or members' data differs and needs a person",
    )
    .action(action(status));
}
