// What a server that stands aside tells its operator. Its folder may hold the only copy of a write, so none of these
// advises discarding it.
import { everyone, isVoter } from "../../raft/configuration.js";
import type { Verdict } from "../../raft/lineage.js";
import { type Configuration, serverIdOf } from "../../raft/types.js";
import { shellQuote } from "../../text/printable.js";
import type { Config } from "../config/config.js";

type Self = Pick<Config, "serverId" | "addresses" | "folder" | "initialMembers">;

const HOW_TO_READ = "To read it, stop the server and run `logcabind --export` with its configuration";

/** The command that makes this server a member again, in the role and at the place that it has on record. */
export function readmission({ serverId, addresses }: Self, configuration: Configuration): string {
  const member = everyone(configuration).find(({ node }) => serverIdOf(node) === serverId);
  if (member && member.addresses !== addresses) return `logcabin members replace ${serverId} ${shellQuote(addresses)}`;
  const flag = member && !isVoter(configuration, member.node) ? "--observer " : "";
  return `logcabin members add ${flag}${shellQuote(addresses)}`;
}

function howToJoin(self: Self): string {
  return `To join the other cluster, move ${self.folder} aside and keep it, start the server empty, and add it with \`logcabin members add\``;
}

function choice({ addresses }: Self): string {
  return `\`logcabin choose ${shellQuote(addresses)}\``;
}

export function explainCopy(self: Self, why: string, configuration: Configuration): string {
  const isAtHome = everyone(configuration).some(
    ({ node, addresses }) => serverIdOf(node) === self.serverId && addresses === self.addresses,
  );
  const wayBack =
    self.initialMembers && isAtHome
      ? "a leader with a majority readmits it by itself"
      : `readmit it with \`${readmission(self, configuration)}\``;
  return [
    `the folder of server ${self.serverId} is a copy, or was rolled back: ${why}`,
    "It keeps its data, and counts toward no vote or commit",
    `If the real server ${self.serverId} runs elsewhere, stop this one. Otherwise ${wayBack}`,
    "If the cluster has no majority left, bring its other members back, or recover from the one with the latest log, which this one is not",
    "To use this copy for a test, at an address that no member has, run `logcabind --recover` on it",
  ].join(". ");
}

export function explainFork(self: Self, fork: string, configuration: Configuration): string {
  return [
    `the log of server ${self.serverId} has forked from its cluster's: ${fork}`,
    "It has stopped serving, and keeps its data, which may hold the only copy of acknowledged writes",
    HOW_TO_READ,
    `To rejoin, move ${self.folder} aside and keep it, start the server empty, and run \`${readmission(self, configuration)}\``,
  ].join(". ");
}

export function explainVerdict(self: Self, verdict: Verdict, clusterId: string, lastIndex: number): string {
  const { outcome, choices, address, isUsed, sharedIndex } = verdict;
  const isOld = clusterId === verdict.ancestor;
  const successor = `a cluster that was recovered or restored from it at revision ${sharedIndex}, and was found at ${address}`;
  const server = `server ${self.serverId}`;
  if (outcome === "contested") {
    const [oldIndex, newIndex] = isOld ? [lastIndex, verdict.successorIndex] : [verdict.ancestorIndex, lastIndex];
    return [
      `${server} has stopped serving, because writes were taken both by the old cluster and by ${successor}`,
      `The old one holds revisions through ${oldIndex}, and the new one through ${newIndex}; this server is in the ${isOld ? "old" : "new"} one`,
      `To go on with this one, run ${choice(self)}, and for the other, name one of its servers instead`,
      `The side that stops keeps its data. ${HOW_TO_READ}`,
    ].join(". ");
  }
  const chosen = choices > 0 ? ", as was chosen" : "";
  const event = isOld
    ? `${server} has stood down${chosen}: its cluster is succeeded by ${successor}`
    : `${server} has yielded${chosen}: the cluster that it was recovered or restored from is still working`;
  const mayBeOnlyCopy = isOld ? lastIndex > sharedIndex : isUsed;
  return [
    event,
    `It keeps its data, through revision ${lastIndex}${mayBeOnlyCopy ? ", which may hold writes that the other lacks" : ""}`,
    HOW_TO_READ,
    howToJoin(self),
    `To go on with this one and stop the other, run ${choice(self)}`,
  ].join(". ");
}
