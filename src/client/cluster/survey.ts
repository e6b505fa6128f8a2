// Asks every server about itself, directly, so that it works without a leader.

import { within } from "../../platform/clock.js";
import type { extended } from "../../protocol/generated/messages.js";
import { toNumber, toServerId } from "../../protocol/values.js";
import { type Address, type Endpoint, formatAddress, parseAddressesOrNone } from "../../rpc/address.js";
import { describeNetworkError } from "../../rpc/dial.js";
import { SYSTEM_PLATFORM } from "../../rpc/platform.js";
import { shellQuote } from "../../text/printable.js";
import { addressList } from "../arguments.js";
import type { ClientOptions } from "../types.js";
import { askStatus, connect } from "./handshake.js";
import { KnownCluster } from "./known-cluster.js";

const ANSWER_TIMEOUT_MS = 2000;
const LOOK_UP_TIMEOUT_MS = 1000;
export const CLASSIC_SERVER = "this server does not support status; it is a C++ LogCabin";

/** A status, or why there is none. */
type Answer = extended.ServerStatus | string;

export interface Survey {
  /** By `host:port`. */
  readonly answers: ReadonlyMap<string, Answer>;
  /** The server whose view of the membership is best: the leader if there is one. */
  readonly witness: extended.ServerStatus | undefined;
}

/** Shortens a wait to the client's own timeout, if it has one. */
function capped({ defaultTimeoutMs }: KnownCluster, limitMs: number): number {
  return Math.min(limitMs, defaultTimeoutMs || limitMs);
}

async function askEndpoint(cluster: KnownCluster, endpoint: Endpoint): Promise<extended.ServerStatus> {
  const stopper = new AbortController();
  const ask = async (): Promise<extended.ServerStatus | undefined> => {
    const connection = await connect(cluster, endpoint, stopper.signal);
    stopper.signal.addEventListener("abort", () => connection.close());
    return askStatus(connection);
  };
  const limitMs = capped(cluster, cluster.dialling.connectTimeoutMs + ANSWER_TIMEOUT_MS);
  const silence = `no answer within ${limitMs} ms`;
  const status = await within(cluster.platform.clock, limitMs, ask(), silence).finally(() => stopper.abort());
  if (!status) throw new Error(CLASSIC_SERVER);
  return status;
}

async function ask(cluster: KnownCluster, address: Address): Promise<Answer> {
  const { platform, names } = cluster;
  try {
    const limitMs = capped(cluster, LOOK_UP_TIMEOUT_MS);
    const slow = `the host name did not resolve within ${limitMs} ms`;
    const endpoints = await within(platform.clock, limitMs, names.lookUp(address), slow);
    const asked = endpoints.map((endpoint) => askEndpoint(cluster, endpoint));
    const statuses = (await Promise.allSettled(asked)).flatMap((each) =>
      each.status === "fulfilled" ? [each.value] : [],
    );
    return bestInformed(statuses) ?? (await Promise.any(asked));
  } catch (error) {
    return describeNetworkError(error instanceof AggregateError ? error.errors[0] : error);
  }
}

function bestInformed(answers: Iterable<Answer>): extended.ServerStatus | undefined {
  const members = [...answers]
    .filter((answer) => typeof answer !== "string")
    .filter(({ members }) => members.length > 0);
  // Among several clusters, as after a restore, believe one that has not given way, then one that has a leader, and
  // then the one with most servers here.
  const hasGivenWay = ({ clusterId }: extended.ServerStatus): number =>
    Number(members.some((other) => other.clusterId === clusterId && other.gaveWayTo));
  const support = ({ clusterId }: extended.ServerStatus): number => {
    const fellows = members.filter((other) => other.clusterId === clusterId);
    return fellows.length + (fellows.some(({ role }) => role === "leader") ? members.length : 0);
  };
  return members.sort(
    (a, b) =>
      hasGivenWay(a) - hasGivenWay(b) ||
      support(b) - support(a) ||
      Number(Boolean(a.stopped)) - Number(Boolean(b.stopped)) ||
      toNumber(b.term) - toNumber(a.term) ||
      Number(b.role === "leader") - Number(a.role === "leader") ||
      toNumber(b.configurationId) - toNumber(a.configurationId),
  )[0];
}

export async function survey(seeds: string, options: ClientOptions): Promise<Survey> {
  const cluster = new KnownCluster(seeds, options, SYSTEM_PLATFORM);
  const answers = new Map<string, Answer>();
  // A member's old address may belong to another cluster by now, which the user did not ask about.
  const findWitness = (): extended.ServerStatus | undefined => {
    const given = cluster.seeds.map((address) => answers.get(formatAddress(address)) ?? "not asked");
    const ids = given.flatMap((answer) => (typeof answer === "string" ? [] : [answer.clusterId, answer.gaveWayTo]));
    return bestInformed(
      [...answers.values()].filter((answer) => typeof answer !== "string" && ids.includes(answer.clusterId)),
    );
  };
  for (let unasked = cluster.seeds; unasked.length > 0; ) {
    await Promise.all(unasked.map(async (address) => answers.set(formatAddress(address), await ask(cluster, address))));
    const witness = findWitness();
    const found = membersAsSeen({ answers, witness }).flatMap(({ foundAt }) => parseAddressesOrNone(foundAt ?? ""));
    const named = [...(witness?.members.flatMap(({ addresses }) => addressList(addresses)) ?? []), ...found];
    const distinct = new Map(named.map((address) => [formatAddress(address), address]));
    unasked = [...distinct.values()].filter((address) => !answers.has(formatAddress(address)));
  }
  return { answers, witness: findWitness() };
}

type Member = extended.MemberStatus.$Properties;
type Node = Pick<Member, "serverId" | "storageId">;

export function isSameNode(one: Node | string, other: Node): boolean {
  return (
    typeof one !== "string" &&
    toServerId(one.serverId) === toServerId(other.serverId) &&
    one.storageId === other.storageId
  );
}

/** Every member, once for each server of the witness's cluster that names it. */
function membersAsSeen({ answers, witness }: Survey): Member[] {
  return [...answers.values()].flatMap((answer) =>
    typeof answer !== "string" && answer.clusterId === witness?.clusterId ? answer.members : [],
  );
}

function answersAtHome({ answers }: Survey, member: Member): Answer[] {
  return addressList(member.addresses).map((address) => answers.get(formatAddress(address)) ?? "not asked");
}

/** What a member said, at its own addresses or at any other; else what happened at its first address. */
export function answerOf(all: Survey, member: Member): Answer {
  const own = answersAtHome(all, member);
  return [...own, ...all.answers.values()].find((answer) => isSameNode(answer, member)) ?? own[0] ?? "not asked";
}

/**
 * Where a member now is, if it has left its recorded addresses. One that is reached through a tunnel still gives those
 * as its own. One behind a proxy answers there, to us or to another member.
 */
export function newAddressesOf(all: Survey, member: Member): string | undefined {
  const answer = answerOf(all, member);
  if (typeof answer === "string" || !isSameNode(answer, member) || answer.addresses === member.addresses)
    return undefined;
  const isAtHome =
    answersAtHome(all, member).some((each) => isSameNode(each, member)) ||
    membersAsSeen(all).some((seen) => isSameNode(seen, member) && seen.foundAt === member.addresses);
  return isAtHome ? undefined : answer.addresses;
}

/** The command that records every move which the survey has found, if it has found any. */
export function relocateCommand(all: Survey): string | undefined {
  const addresses = all.witness?.members.flatMap((member) => newAddressesOf(all, member) ?? []) ?? [];
  return addresses.length > 0 ? `logcabin members relocate ${addresses.map(shellQuote).join(" ")}` : undefined;
}
