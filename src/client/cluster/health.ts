// Judges a cluster's health from what each of its servers says.

import type { extended } from "../../protocol/generated/messages.js";
import { compareIds, toNumber, toServerId, type WireInteger } from "../../protocol/values.js";
import { REFUSAL_START } from "../../rpc/tls/pem.js";
import { formatTime } from "../../text/expiry.js";
import { plural } from "../../text/printable.js";
import type { ServerInfo, ServerStats } from "../types.js";
import { answerOf, CLASSIC_SERVER, newAddressesOf, relocateCommand, type Survey } from "./survey.js";

type Member = extended.MemberStatus.$Properties;

const CLASSIC_SUMMARY = "This is a C++ LogCabin cluster.";
/** By the state in a server's statistics. */
const CLASSIC_ROLES = ["unknown", "follower", "candidate", "leader"];

/** What a member has found by checking itself. The times are in ISO 8601, and each null means not since it started. */
export interface CheckResults {
  /** "ok", "reloading", "givenUp", "disputed" or "damaged". The member's warnings explain. */
  readonly outcome: string;
  /** Where a majority of the voters last had its running digests. */
  readonly agreedRevision: number | null;
  /** When they last had its whole state, and when its files last passed. */
  readonly stateCheckedAt: string | null;
  readonly diskCheckedAt: string | null;
  readonly reloads: number;
}

export interface MemberHealth {
  readonly id: string | null;
  readonly address: string;
  readonly reachable: boolean;
  /** Null when the member is well. */
  readonly problem: string | null;
  readonly role?: string;
  readonly term?: number;
  readonly commitIndex?: number;
  readonly lag?: number;
  readonly version?: string;
  /** Release 0.1.0 reports none. */
  readonly stateMachineVersion?: number;
  readonly storageBytes?: number;
  /** The size of its tree, as counted against the limit, and that limit. Releases up to 0.2.0 report neither. */
  readonly treeBytes?: number;
  readonly maxTreeBytes?: number;
  /** With TLS, as an ISO 8601 time. */
  readonly certificateExpiresAt?: string;
  /** Set while TLS files on its disk are not in use, so that it might not start again. The warnings say why. */
  readonly certificateFilesRefused?: true;
  readonly warnings?: readonly string[];
  /** Why it serves nobody: "copy", "forked", "succeeded", "yielded" or "contested". `problem` explains. */
  readonly stopped?: string;
  /** Releases up to 0.2.0 report none. */
  readonly checks?: CheckResults;
}

function resultsOf(checks: extended.ServerStatus.Checks.$Properties): CheckResults {
  const timeOf = (at: WireInteger): string | null => (toNumber(at) > 0 ? formatTime(toNumber(at)) : null);
  return {
    outcome: checks.outcome,
    agreedRevision: toNumber(checks.agreedIndex) || null,
    stateCheckedAt: timeOf(checks.stateCheckedAt),
    diskCheckedAt: timeOf(checks.diskCheckedAt),
    reloads: checks.reloads,
  };
}

function findProblem(status: extended.ServerStatus, member: Member, witness: extended.ServerStatus): string | null {
  if (status.stopped) return status.problem;
  if (status.clusterId && status.clusterId !== witness.clusterId) return "it holds another cluster's data";
  if (status.storageId !== member.storageId) {
    if (status.mendsItself) return status.problem || "its storage was wiped or replaced, and it is being readmitted";
    return `its storage was wiped or replaced; readmit it with: logcabin members add ${member.observer ? "--observer " : ""}${member.addresses}`;
  }
  return member.linkProblem ? `the leader cannot reach it: ${member.linkProblem}` : status.problem || null;
}

function remarksOf({ certificateExpiresAt, warnings, stopped, checks }: extended.ServerStatus): Partial<MemberHealth> {
  const expiresAt = toNumber(certificateExpiresAt);
  return {
    ...(expiresAt > 0 && { certificateExpiresAt: formatTime(expiresAt) }),
    ...(warnings.some((text) => text.startsWith(REFUSAL_START)) && { certificateFilesRefused: true }),
    ...((expiresAt > 0 || warnings.length > 0) && { warnings }),
    ...(stopped && { stopped }),
    ...(checks && { checks: resultsOf(checks) }),
  };
}

function rowOf(all: Survey, member: Member, witness: extended.ServerStatus): MemberHealth {
  const known = { id: toServerId(member.serverId), address: member.addresses };
  const answer = answerOf(all, member);
  const absent = { ...known, reachable: false, ...(member.observer && { role: "observer" }) };
  if (typeof answer === "string") return { ...absent, problem: answer };
  const answerer = toServerId(answer.serverId);
  if (answerer !== known.id) return { ...absent, problem: `server ${answerer} answers at this address` };
  const movedTo = newAddressesOf(all, member);
  const problem = movedTo ? `it has moved to ${movedTo}` : findProblem(answer, member, witness);
  // A new leader counts a member as empty until it has heard from it.
  const isTracked = witness.role === "leader" && !problem && toNumber(member.matchIndex) > 0;
  const held = isTracked ? member.matchIndex : answer.lastLogIndex;
  const maxTreeBytes = toNumber(answer.maxTreeBytes);
  return {
    ...known,
    reachable: !movedTo,
    problem,
    role: member.oldMember || member.newMember || (member.observer && !member.staging) ? answer.role : "joining",
    term: toNumber(answer.term),
    commitIndex: toNumber(answer.commitIndex),
    lag: Math.max(0, toNumber(witness.commitIndex) - toNumber(held)),
    version: answer.version,
    stateMachineVersion: answer.stateMachineVersion || undefined,
    storageBytes: toNumber(answer.storageBytes),
    ...(maxTreeBytes > 0 && { treeBytes: toNumber(answer.treeBytes), maxTreeBytes }),
    ...remarksOf(answer),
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
    return "No leader: no member of a cluster answered. Check --cluster, and that one was founded, by initialMembers or --bootstrap.";
  if (!leader && spare < 0) return `No leader: ${plural(-spare, "more member")} must come back for a majority.`;
  if (!leader)
    return "No leader, although a majority is up: an election is under way, or they cannot reach each other.";
  if (spare < 0)
    return `Server ${leader} leads, but a majority is not healthy as seen from here: it can take no more failures.`;
  return `Server ${leader} leads. The cluster can take ${spare === 0 ? "no more failures" : plural(spare, "more failure")}.`;
}

/** Waiting for an election, or starting servers, would not help. */
function blameCertificates(rows: readonly MemberHealth[], spare: number | undefined): string | undefined {
  const blamed = rows.find(
    ({ problem }) =>
      /certificate.*(expired|revoked|not valid|not trusted)/.test(problem ?? "") && !problem?.includes("hung up"),
  );
  if (!blamed) return undefined;
  const state = spare === undefined ? "No leader could be asked." : summarize(null, spare);
  return `${state} At ${blamed.address}, ${blamed.problem}.`;
}

/** Members that have moved are up, so waiting for them would not help either. */
function blameMoves(all: Survey, stateWithLeader: string | undefined): string | undefined {
  const command = relocateCommand(all);
  const advice = `Record the new addresses, adding that of any other member which has moved: ${command}`;
  return command && `${stateWithLeader ?? "No leader, and not every member is where it is recorded."} ${advice}`;
}

/** What `logcabin status --json` prints. */
export interface ClusterHealth {
  readonly leader: string | null;
  readonly failuresTolerated: number;
  readonly summary: string;
  readonly members: MemberHealth[];
  /** The servers that answered, are not these members, and have stopped serving. Absent when there are none. */
  readonly bystanders?: MemberHealth[];
}

/** Whether a server holds data that a person must decide about. */
export function needsDecision({ members, bystanders = [] }: ClusterHealth): boolean {
  const states = [...members, ...bystanders].flatMap(({ stopped, checks }) => [stopped, checks?.outcome]);
  return ["forked", "contested", "disputed", "givenUp"].some((state) => states.includes(state));
}

function bystandersOf(all: Survey): MemberHealth[] {
  const shown = all.witness?.members.map((member) => answerOf(all, member)) ?? [];
  const storageIds = new Set(shown.map((answer) => typeof answer !== "string" && answer.storageId));
  return [...all.answers].flatMap(([address, answer]) => {
    if (typeof answer === "string" || !answer.stopped || storageIds.has(answer.storageId)) return [];
    storageIds.add(answer.storageId);
    return {
      id: toServerId(answer.serverId),
      address,
      reachable: true,
      problem: answer.problem,
      stopped: answer.stopped,
    };
  });
}

function blameWaiting({ witness, answers }: Survey): string | undefined {
  const isWaiting =
    !witness && [...answers.values()].some((answer) => typeof answer !== "string" && answer.mendsItself);
  return isWaiting ? "No leader: no member of a cluster answered. Each server says what it is waiting for." : undefined;
}

function blameStop(rows: readonly MemberHealth[]): string | undefined {
  const kinds = rows.map(({ stopped }) => stopped);
  if (kinds.includes("contested")) return "No leader: two clusters have taken writes, and wait for `logcabin choose`.";
  return kinds.some(Boolean) ? "No leader: servers have stopped serving, each for the reason shown." : undefined;
}

export function isClassicCluster({ witness, answers }: Survey): boolean {
  return !witness && [...answers.values()].includes(CLASSIC_SERVER);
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
  const state = isClassicCluster(all) ? `${CLASSIC_SUMMARY} No leader answered.` : summarize(leader, spare);
  const blame = leader ? undefined : (blameCertificates(rows, spare) ?? blameStop(rows) ?? blameWaiting(all));
  const summary = blameMoves(all, leader ? state : undefined) ?? blame ?? state;
  rows.sort((a, b) => compareIds(a.id ?? "", b.id ?? ""));
  const bystanders = bystandersOf(all);
  const health = { leader, failuresTolerated: Math.max(0, spare ?? 0), summary, members: rows };
  return bystanders.length > 0 ? { ...health, bystanders } : health;
}

export interface ClassicMember extends ServerInfo {
  /** Or why there are none. */
  readonly stats: ServerStats | string;
}

function classicRow({ id, addresses: address, stats }: ClassicMember): MemberHealth {
  if (typeof stats === "string") return { id, address, reachable: false, problem: stats };
  const { state = 0, currentTerm: term = 0, commitIndex = 0 } = (stats.raft ?? {}) as Record<string, number>;
  const problem = String(stats.serverId) === id ? null : `server ${stats.serverId} answers at this address`;
  return { id, address, reachable: true, problem, role: CLASSIC_ROLES[state] ?? "unknown", term, commitIndex };
}

/** For a C++ cluster whose leader has just named these members. */
export function judgeClassicHealth(members: readonly ClassicMember[]): ClusterHealth {
  const rows = members.map(classicRow).sort((a, b) => compareIds(a.id ?? "", b.id ?? ""));
  const healthy = rows.filter(({ problem }) => !problem);
  const leaders = healthy.filter(({ role }) => role === "leader").sort((a, b) => (b.term ?? 0) - (a.term ?? 0));
  const leader = leaders[0]?.id ?? null;
  const spare = healthy.length - (rows.length >> 1) - 1;
  const state = leader ? summarize(leader, spare) : "Its leader answered, but not at any member's own address.";
  return { leader, failuresTolerated: Math.max(0, spare), summary: `${CLASSIC_SUMMARY} ${state}`, members: rows };
}
