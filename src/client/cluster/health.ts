// Judges a cluster's health from what each of its servers says.
import type { extended } from "../../protocol/generated/messages.js";
import { compareIds, toNumber, toServerId } from "../../protocol/values.js";
import { plural } from "../../text/printable.js";
import { answerOf, type Survey } from "./survey.js";

type Member = extended.MemberStatus.$Properties;

export interface MemberHealth {
  readonly id: string | null;
  readonly address: string;
  readonly reachable: boolean;
  /** Null when the member counts toward a quorum. */
  readonly problem: string | null;
  readonly role?: string;
  readonly term?: number;
  readonly commitIndex?: number;
  readonly lag?: number;
  readonly version?: string;
  readonly storageBytes?: number;
}

function findProblem(status: extended.ServerStatus, member: Member, witness: extended.ServerStatus): string | null {
  const id = toServerId(status.serverId);
  if (id !== toServerId(member.serverId)) return `server ${id} answers at this address`;
  if (status.clusterId && status.clusterId !== witness.clusterId) return "it holds another cluster's data";
  if (status.storageId !== member.storageId) {
    return `its storage was wiped or replaced; readmit it with: logcabin members add ${member.addresses}`;
  }
  return member.linkProblem ? `the leader cannot reach it: ${member.linkProblem}` : status.problem || null;
}

function rowOf(all: Survey, member: Member, witness: extended.ServerStatus): MemberHealth {
  const known = { id: toServerId(member.serverId), address: member.addresses };
  const answer = answerOf(all, member);
  if (typeof answer === "string") return { ...known, reachable: false, problem: answer };
  const problem = findProblem(answer, member, witness);
  const held = witness.role === "leader" && !problem ? member.matchIndex : answer.lastLogIndex;
  return {
    ...known,
    reachable: true,
    problem,
    role: member.oldMember || member.newMember ? answer.role : "joining",
    term: toNumber(answer.term),
    commitIndex: toNumber(answer.commitIndex),
    lag: Math.max(0, toNumber(witness.commitIndex) - toNumber(held)),
    version: answer.version,
    storageBytes: toNumber(answer.storageBytes),
  };
}

/** Negative when a majority is already lost. In a joint configuration, the weaker half decides. */
function spareServers(members: readonly Member[], rows: readonly MemberHealth[]): number {
  const halves = (["oldMember", "newMember"] as const).map((half) => rows.filter((_, at) => members[at]?.[half]));
  const spare = (half: MemberHealth[]): number => half.filter((row) => !row.problem).length - (half.length >> 1) - 1;
  return Math.min(...halves.filter((half) => half.length > 0).map(spare));
}

function summarize(leader: string | null, spare: number | undefined): string {
  if (spare === undefined)
    return "No leader: no member of a cluster answered. Check --cluster, and that one was bootstrapped.";
  if (!leader && spare < 0) return `No leader: ${plural(-spare, "more member")} must come back for a majority.`;
  if (!leader)
    return "No leader, although a majority is up: an election is under way, or they cannot reach each other.";
  if (spare < 0)
    return `Server ${leader} leads, but a majority is not healthy as seen from here: it can take no more failures.`;
  return `Server ${leader} leads. The cluster can take ${spare === 0 ? "no more failures" : plural(spare, "more failure")}.`;
}

/** What `logcabin status --json` prints. */
export interface ClusterHealth {
  readonly leader: string | null;
  readonly failuresTolerated: number;
  readonly summary: string;
  readonly members: MemberHealth[];
}

export function judgeHealth(all: Survey): ClusterHealth {
  const { witness } = all;
  const stranger = ([address, answer]: [string, extended.ServerStatus | string]): MemberHealth =>
    typeof answer === "string"
      ? { id: null, address, reachable: false, problem: answer }
      : {
          id: toServerId(answer.serverId),
          address,
          reachable: true,
          problem: answer.problem || "it is in no cluster yet",
        };
  const rows = witness ? witness.members.map((member) => rowOf(all, member, witness)) : [...all.answers].map(stranger);
  const leader = witness?.role === "leader" ? toServerId(witness.serverId) : null;
  const spare = witness && spareServers(witness.members, rows);
  const summary = summarize(leader, spare);
  rows.sort((a, b) => compareIds(a.id ?? "", b.id ?? ""));
  return { leader, failuresTolerated: Math.max(0, spare ?? 0), summary, members: rows };
}
