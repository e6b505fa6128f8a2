import type { Command } from "commander";
import { survey } from "../../client/cluster/survey.js";
import { SYSTEM_PLATFORM } from "../../rpc/platform.js";
import { plural, printable } from "../../text/printable.js";
import { clusterOf, say, toClientOptions } from "../connection-options.js";
import { CommandFailure, DETAILED } from "../exit-statuses.js";
import { print, printablePath, printJson } from "../io.js";
import { type MemberVerdict, type Verification, verifyCluster } from "../verification.js";
import { action, type GlobalOptions } from "./global-options.js";

function linesOf(
  { id, address, outcome, problem, paths = [], parts = [] }: MemberVerdict,
  reference: string | null,
): string[] {
  const server = `Server ${id} at ${address}`;
  if (outcome === "agrees") return [];
  if (outcome === "unanswered") return [`${server} gave no answer: ${problem}.`];
  return [
    `${server} ${reference ? `differs from server ${reference}` : "is wrong"}:`,
    ...paths.map(({ path, difference }) => `  ${printablePath(path)} (${difference})`),
    ...parts.map((part) => `  its ${part}`),
    ...(problem ? [`  ${problem}`] : []),
  ];
}

function failureOf({ members, revision, hasMajority }: Verification): CommandFailure {
  const ids = (wanted: MemberVerdict["outcome"]): string[] =>
    members.flatMap(({ id, outcome }) => (outcome === wanted ? id : []));
  const name = (some: string[]): string => `${some.length === 1 ? "server" : "servers"} ${some.join(", ")}`;
  const differing = ids("differs");
  if (differing.length === 0) {
    const problem = `${name(ids("unanswered"))} could not be compared at revision ${revision}; see \`logcabin status\``;
    return new CommandFailure(problem, DETAILED.unavailable);
  }
  const next = hasMajority ? "A majority of the voters agrees" : "No state has a majority of the voters";
  const problem = `the state of ${name(differing)} differs at revision ${revision}. ${next}; \`logcabin status\` shows what follows`;
  return new CommandFailure(problem, DETAILED.other);
}

async function verify(globalOptions: GlobalOptions): Promise<void> {
  const [cluster, options] = [clusterOf(globalOptions), toClientOptions(globalOptions)];
  const verification = await verifyCluster({
    cluster,
    options,
    platform: SYSTEM_PLATFORM,
    survey: () => survey(cluster, options),
    onBusy: () => say(globalOptions, "NOTICE", "waiting for another verify to end"),
  });
  const { ok, members, revision, reference } = verification;
  if (globalOptions.json) await printJson(verification);
  else if (ok) await print(`Compared ${plural(members.length, "member")} at revision ${revision}: nothing differs.\n`);
  else for (const line of members.flatMap((member) => linesOf(member, reference))) await print(printable(line), "\n");
  if (!ok) throw failureOf(verification);
}

export function addVerifyCommand(program: Command): void {
  program
    .command("verify")
    .description("compare the whole state of every member at one revision; fails unless all answer and agree")
    .action(action(verify));
}
