// Asks every server about itself, directly, so that it works without a leader.
import { within } from "../../platform/clock.js";
import type { extended } from "../../protocol/generated/messages.js";
import { toNumber, toServerId } from "../../protocol/values.js";
import { type Address, type Endpoint, formatAddress } from "../../rpc/address.js";
import { describeNetworkError } from "../../rpc/dial.js";
import { SYSTEM_PLATFORM } from "../../rpc/platform.js";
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

export async function survey(seeds: string, options: ClientOptions): Promise<Survey> {
  const cluster = new KnownCluster(seeds, options, SYSTEM_PLATFORM);
  const answers = new Map<string, Answer>();
  for (let unasked = cluster.seeds; unasked.length > 0; ) {
    await Promise.all(unasked.map(async (address) => answers.set(formatAddress(address), await ask(cluster, address))));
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
