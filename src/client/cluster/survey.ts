// Asks every server about itself, directly, so that it works without a leader.

import { extended } from "../../protocol/generated/messages.js";
import { ExtendedOp, RpcStatus, Service } from "../../protocol/services.js";
import { EMPTY, toNumber, toServerId } from "../../protocol/values.js";
import { type Address, type Endpoint, formatAddress, resolveAddress } from "../../rpc/address.js";
import { Connection } from "../../rpc/connection.js";
import { describeNetworkError, dial } from "../../rpc/dial.js";
import { addressList } from "../arguments.js";
import type { ClientOptions } from "../types.js";
import { searchOptions } from "./channel.js";
import { type SearchOptions, verifyRecipient } from "./leader-search.js";

const ANSWER_TIMEOUT_MS = 2000;

/** A status, or why there is none. */
export type Answer = extended.ServerStatus | string;

export interface Survey {
  /** By `host:port`. */
  readonly answers: ReadonlyMap<string, Answer>;
  /** The server whose view of the membership is best: the leader if there is one. */
  readonly witness: extended.ServerStatus | undefined;
}

async function askEndpoint(endpoint: Endpoint, options: SearchOptions): Promise<extended.ServerStatus> {
  const connection = new Connection(await dial(endpoint, options), options.heartbeatMs);
  const timer = setTimeout(() => connection.close(`no answer within ${ANSWER_TIMEOUT_MS} ms`), ANSWER_TIMEOUT_MS);
  try {
    await verifyRecipient(connection, options.clusterUuid);
    const { status, body } = await connection.request(Service.extended, ExtendedOp.status, EMPTY);
    if (status !== RpcStatus.ok) throw new Error("this server does not support status; it is a C++ LogCabin");
    return extended.ServerStatus.decode(body);
  } finally {
    clearTimeout(timer);
    connection.close();
  }
}

async function ask(address: Address, options: SearchOptions): Promise<Answer> {
  try {
    const asked = (await resolveAddress(address)).map((endpoint) => askEndpoint(endpoint, options));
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
  // Among several clusters, as after a restore, believe one that has a leader, and then the one with most servers here.
  const support = ({ clusterId }: extended.ServerStatus): number => {
    const fellows = members.filter((other) => other.clusterId === clusterId);
    return fellows.length + (fellows.some(({ role }) => role === "leader") ? members.length : 0);
  };
  return members.sort(
    (a, b) =>
      support(b) - support(a) ||
      toNumber(b.term) - toNumber(a.term) ||
      Number(b.role === "leader") - Number(a.role === "leader") ||
      toNumber(b.configurationId) - toNumber(a.configurationId),
  )[0];
}

export async function survey(cluster: string, options: ClientOptions): Promise<Survey> {
  const dialling = searchOptions(options, false);
  const answers = new Map<string, Answer>();
  for (let unasked = addressList(cluster); unasked.length > 0; ) {
    await Promise.all(
      unasked.map(async (address) => answers.set(formatAddress(address), await ask(address, dialling))),
    );
    const named = bestInformed(answers.values())?.members.flatMap(({ addresses }) => addressList(addresses)) ?? [];
    unasked = named.filter((address) => !answers.has(formatAddress(address)));
  }
  return { answers, witness: bestInformed(answers.values()) };
}

/** What a member said, at its own addresses or at any other; else what happened at its first address. */
export function answerOf({ answers }: Survey, member: extended.MemberStatus.$Properties): Answer {
  const isMember = (answer: Answer): boolean =>
    typeof answer !== "string" &&
    toServerId(answer.serverId) === toServerId(member.serverId) &&
    answer.storageId === member.storageId;
  const own = addressList(member.addresses).map((address) => answers.get(formatAddress(address)) ?? "not asked");
  return [...own, ...answers.values()].find(isMember) ?? own[0] ?? "not asked";
}
