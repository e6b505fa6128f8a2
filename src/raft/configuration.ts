import {
  type Configuration,
  type Entry,
  EntryType,
  type LoggedConfiguration,
  type Member,
  type NodeId,
  type Write,
} from "./types.js";

export const NO_CONFIGURATION: LoggedConfiguration = { index: 0, members: [] };

export function encodeConfiguration({ members, next, observers }: Configuration): Buffer {
  return Buffer.from(JSON.stringify({ members, next, observers: observers?.length ? observers : undefined }));
}

export function decodeConfiguration(entry: Entry): LoggedConfiguration {
  return { ...(JSON.parse(entry.data.toString()) as Configuration), index: entry.index };
}

/** The first write of a new cluster. */
export function bootstrapWrite(clusterId: string, ...founders: Member[]): Write {
  const data = encodeConfiguration({ members: founders });
  return {
    hardState: { clusterId, term: 1, votedFor: "" },
    snapshot: undefined,
    base: { index: 0, term: 0 },
    firstIndex: 1,
    entries: [{ index: 1, term: 1, time: 0, type: EntryType.configuration, data }],
  };
}

/** Once each, at their newest addresses. */
function union(older: readonly Member[], newer: readonly Member[] | undefined): readonly Member[] {
  return newer?.length ? [...new Map([...older, ...newer].map((member) => [member.node, member])).values()] : older;
}

/** Of either half. */
export function voters({ members, next }: Configuration): readonly Member[] {
  return union(members, next);
}

/** The voters, and then the observers. */
export function everyone(configuration: Configuration): readonly Member[] {
  return union(voters(configuration), configuration.observers);
}

export function isMember(configuration: Configuration, node: NodeId): boolean {
  return everyone(configuration).some((member) => member.node === node);
}

export function isVoter(configuration: Configuration, node: NodeId): boolean {
  return voters(configuration).some((member) => member.node === node);
}

export function includesMember(members: readonly Member[], { node, addresses }: Member): boolean {
  return members.some((member) => member.node === node && member.addresses === addresses);
}

function majorityValue(members: readonly Member[], measure: (node: NodeId) => number): number {
  // Counting beats sorting for so few, and this runs several times in each turn of a leader.
  const values = members.map((member) => measure(member.node));
  let best = 0;
  for (const value of values) {
    let reached = 0;
    for (const other of values) if (other >= value) reached++;
    if (2 * reached > values.length && value > best) best = value;
  }
  return best;
}

/** The highest value that a quorum has reached. */
export function quorumValue({ members, next }: Configuration, measure: (node: NodeId) => number): number {
  const value = majorityValue(members, measure);
  return next ? Math.min(value, majorityValue(next, measure)) : value;
}

export function hasQuorum(configuration: Configuration, agrees: (node: NodeId) => boolean): boolean {
  return quorumValue(configuration, (node) => Number(agrees(node))) > 0;
}
