// Decides from the answers at the addresses in `initialMembers` whether a cluster may be founded.
import type { peer } from "../../protocol/generated/messages.js";
import { type Member, type NodeId, nodeId, serverIdOf } from "../../raft/types.js";
import { isWildcard, parseAddressesOrNone } from "../../rpc/address.js";
import { shellQuote } from "../../text/printable.js";
import { spell } from "../config/own-entry.js";

const MAX_NAMED = 3;

/** What the server at a listed address said, or why it said nothing. */
export type Roll = readonly { readonly address: string; readonly answer: peer.Hello | string }[];

export interface Caller {
  readonly self: NodeId;
  readonly run: number;
  readonly addresses: string;
  readonly listed: readonly string[];
}

function nodeIn({ serverId, storageId }: peer.Hello): NodeId {
  return nodeId(serverId, storageId);
}

export function answersIn(roll: Roll): { readonly address: string; readonly answer: peer.Hello }[] {
  return roll.flatMap(({ address, answer }) => (typeof answer === "string" ? [] : { address, answer }));
}

/** A copy of a blank folder has the same node, so the run decides. */
export function isCaller(answer: peer.Hello | string | undefined, { self, run }: Caller): boolean {
  return typeof answer === "object" && nodeIn(answer) === self && answer.past?.run === run;
}

function explainCluster(roll: Roll, { self, addresses }: Caller): string | undefined {
  const holders = answersIn(roll).filter(({ answer }) => answer.clusterId);
  const namesake = holders.find(({ answer }) => answer.serverId === serverIdOf(self));
  if (namesake) {
    return `another id, since ${namesake.address} has this one. Set serverId to the id that \`logcabin status\` shows for this address, or else to a new one`;
  }
  const led = holders.find(({ answer }) => answer.leading || answer.past?.isLed);
  const add = `\`logcabin members add ${shellQuote(addresses)}\``;
  if (led) {
    return `the cluster at ${led.address} to admit it. If this is a member with its recorded id and address, do nothing: the leader readmits it. If it is new, run ${add}, with --observer for an observer`;
  }
  if (!holders[0]) return undefined;
  return `the cluster at ${holders[0].address} to get a leader, which takes a majority of its voters with their data. Start those that are down. If they are lost for good, see "Recover from a lost majority" in the manual`;
}

function objectionTo({ address, answer }: Roll[number], roll: Roll, { listed, addresses }: Caller): string | undefined {
  if (typeof answer === "string") {
    const isOwn = parseAddressesOrNone(addresses).map(spell).includes(address);
    const remedy = isOwn ? ". That is its own address, which it must reach too: listen on 0.0.0.0" : "";
    return `${address}, which does not answer (${answer})${remedy}`;
  }
  const { forming, refusal, serverId } = answer;
  if (forming?.isDamaged) return `${address}, whose storage is damaged, and may hold a cluster's data`;
  if (refusal) return `${address}, which refuses: ${refusal}`;
  if (!forming) return `${address}, which has no initialMembers; give it the same list, and restart it`;
  if (String(forming.listed) !== String(listed)) {
    return `${address}, whose initialMembers (${forming.listed?.join(", ")}) differs from this server's (${listed.join(", ")}); give all the same list in the same order, and restart them`;
  }
  const first = answersIn(roll).find((each) => each.answer.serverId === serverId);
  if (first && first.address !== address) {
    return first.answer.past?.run === answer.past?.run
      ? `${address}, which is the same server as ${first.address}; list each server once`
      : `${address}, which has the id ${serverId} as ${first.address} does; give each its own serverId`;
  }
  return forming.obstacle ? `${address}, where ${forming.obstacle}` : undefined;
}

/** What the caller is waiting for. Undefined when all that are listed are blank, and it is one of them. */
export function whatIsAwaited(roll: Roll, caller: Caller): string | undefined {
  const cluster = explainCluster(roll, caller);
  if (cluster) return cluster;
  const objections = roll.flatMap((each) => objectionTo(each, roll, caller) ?? []);
  const more = objections.length > MAX_NAMED ? [`${objections.length - MAX_NAMED} more`] : [];
  if (objections.length > 0) return [...objections.slice(0, MAX_NAMED), ...more].join("; and for ");
  if (roll.some(({ answer }) => isCaller(answer, caller))) return undefined;
  return "the servers in initialMembers to found a cluster, since it is not among them";
}

/** Each at the addresses that it gives, as `members add` would record it, unless those are of no use to others. */
export function foundersIn(roll: Roll): Member[] {
  return answersIn(roll).map(({ address, answer }) => {
    const given = parseAddressesOrNone(answer.addresses);
    const isUsable = given.length > 0 && !given.some(({ host }) => isWildcard(host));
    return { node: nodeIn(answer), addresses: isUsable ? answer.addresses : address };
  });
}
