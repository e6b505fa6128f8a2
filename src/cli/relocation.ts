// Recording new addresses takes a leader, and members that have moved may be unable to find each other to elect one.

import { setTimeout as sleep } from "node:timers/promises";
import { judgeHealth } from "../client/cluster/health.js";
import { callServer, relocateCall } from "../client/cluster/server-calls.js";
import { isSameNode, newAddressesOf, relocateCommand, type Survey, survey } from "../client/cluster/survey.js";
import { TimeoutError, UnsupportedError } from "../client/errors.js";
import type { ServerInfo } from "../client/types.js";
import type { extended } from "../protocol/generated/messages.js";
import { toServerId } from "../protocol/values.js";
import { formatAddress, parseAddressesOrNone } from "../rpc/address.js";
import { shellQuote } from "../text/printable.js";
import { type ConnectionOptions, clusterOf, say, toClientOptions, withClient } from "./connection-options.js";
import { CommandFailure, DETAILED } from "./exit-statuses.js";
import { identifyServers } from "./membership.js";

type Status = extended.ServerStatus;
type Member = extended.MemberStatus.$Properties;

const LOOK_AGAIN_MS = 250;
const ELECTION_PATIENCE_MS = 30_000;
/** The server dials an old address and a new one, and either may be silent. */
const TELL_TIMEOUT_MS = 15_000;

function surveyWith(addresses: readonly string[], options: ConnectionOptions): Promise<Survey> {
  return survey([clusterOf(options), ...addresses].join(), toClientOptions(options));
}

/** The servers of the witness's cluster that answered and have not stopped serving, once each, and where. */
function fellowsOf({ answers, witness }: Survey): (readonly [address: string, status: Status])[] {
  const fellows = [...answers].flatMap(([address, answer]) =>
    typeof answer !== "string" && answer.clusterId === witness?.clusterId && !answer.stopped
      ? [[address, answer] as const]
      : [],
  );
  return fellows.filter(([, status], at) => fellows.findIndex(([, other]) => isSameNode(other, status)) === at);
}

/** Tells one server of the others that are not where it looks for them. Resolves to what went wrong, in lines. */
async function tell(address: string, listener: Status, all: Survey, options: ConnectionOptions): Promise<string[]> {
  const isMislaid = (other: Status): boolean =>
    listener.members.some(
      (member) => isSameNode(member, other) && (member.foundAt || member.addresses) !== other.addresses,
    );
  const places = fellowsOf(all).flatMap(([, other]) => (other !== listener && isMislaid(other) ? [other] : []));
  if (places.length === 0) return [];
  const name = `server ${toServerId(listener.serverId)}`;
  try {
    const limits = { timeoutMs: Math.ceil(options.timeout || TELL_TIMEOUT_MS) };
    const error = await callServer(address, relocateCall(places), toClientOptions(options), limits);
    return error ? error.split("\n").map((line) => `${name} cannot reach ${line}`) : [];
  } catch (error) {
    // The others may be enough, since a server also learns where a member is when that member calls.
    if (error instanceof UnsupportedError)
      return [`${name} runs ${listener.version}, which cannot be told of moves; upgrade it`];
    if (error instanceof TimeoutError) return [`${name} stopped answering at ${address}`];
    throw error;
  }
}

/** The voters that did not answer, if they are too many for a majority. */
function findMissingMajority(all: Survey): Member[] {
  const members = all.witness?.members ?? [];
  const isMissing = (member: Member): boolean => !fellowsOf(all).some(([, status]) => isSameNode(status, member));
  const halves = [members.filter(({ oldMember }) => oldMember), members.filter(({ newMember }) => newMember)];
  return [
    ...new Set(
      halves.flatMap((half) => (2 * half.filter(isMissing).length >= half.length ? half.filter(isMissing) : [])),
    ),
  ];
}

function noLeader(all: Survey, advice: string, problems: readonly string[]): CommandFailure {
  const rows = judgeHealth(all).members.flatMap(({ id, address, problem }) =>
    problem ? [`server ${id}, recorded at ${address}: ${problem}`] : [],
  );
  return new CommandFailure([advice, ...rows, ...problems].join("\n  "), DETAILED.unavailable);
}

/** Tells each server where the others are, until they have a leader. `check` sees every survey first, and may throw. */
async function reunite(
  addresses: readonly string[],
  options: ConnectionOptions,
  check: (all: Survey) => void,
): Promise<Survey> {
  let giveUpAt: number | undefined;
  for (;;) {
    const all = await surveyWith(addresses, options);
    check(all);
    const problems = await Promise.all(fellowsOf(all).map(([address, status]) => tell(address, status, all, options)));
    if (all.witness?.role === "leader") return all;
    const missing = findMissingMajority(all).map(({ serverId }) => `ADDRESS_OF_${toServerId(serverId)}`);
    if (missing.length > 0 || !all.witness) {
      const command = [relocateCommand(all) ?? "logcabin members relocate", ...missing].join(" ");
      const remedy = `Start those that are down, and name all that have moved: ${command}`;
      throw noLeader(all, `too few voters answer to elect a leader. ${remedy}`, problems.flat());
    }
    giveUpAt ??= performance.now() + (options.timeout || ELECTION_PATIENCE_MS);
    if (performance.now() > giveUpAt) {
      const remedy = "Mend what keeps them apart, and run this again:";
      throw noLeader(all, `a majority of the voters answers, but has elected no leader. ${remedy}`, problems.flat());
    }
    await sleep(LOOK_AGAIN_MS);
  }
}

/** Leaves out the addresses where none of its servers answered, as an old one may belong to another cluster by now. */
function aimedAt<Options extends ConnectionOptions>(all: Survey, options: Options): Options {
  return { ...options, cluster: String(fellowsOf(all).map(([address]) => address)) };
}

/** Throws unless the server is of that cluster; and, once a leader can say, unless it is that very member. */
function checkMover({ id, addresses }: ServerInfo, { answers, witness }: Survey, clusterId: string | undefined): void {
  const refuse = (problem: string): never => {
    throw new Error(`server ${id} at ${addresses} ${problem}`);
  };
  const statuses = [...answers.values()].filter((answer) => typeof answer !== "string");
  const status =
    statuses.find((each) => toServerId(each.serverId) === id && each.addresses === addresses) ??
    refuse("gives no status: it has stopped, or is a C++ LogCabin");
  if (status.stopped) refuse(`cannot be relocated, because ${status.problem}`);
  const rivalId = [clusterId, witness?.clusterId].find((each) => each !== status.clusterId);
  const [rival] = [...answers].find(([, answer]) => typeof answer !== "string" && answer.clusterId === rivalId) ?? [];
  if (status.clusterId && rivalId) {
    refuse(`is in another cluster than ${rival ?? "--cluster"}; leave one of them out, here and in --cluster`);
  }
  const member = witness?.members.find(({ serverId }) => toServerId(serverId) === id);
  if (member ? isSameNode(member, status) : status.clusterId && witness?.role !== "leader") return;
  const command = member ? `replace ${id} ${shellQuote(addresses)}` : `add ${shellQuote(addresses)}`;
  const problem = member ? "has other storage than that member had" : "is not a member";
  refuse(`${problem}. Leave it out here, and then admit it with: logcabin members ${command}`);
}

/** For `members relocate`. Resolves to who is at each address, and to options that reach their leader. */
export async function reuniteMovers<Options extends ConnectionOptions>(
  addresses: string[],
  options: Options,
): Promise<{ movers: ServerInfo[]; options: Options }> {
  const [movers, { witness: meant }] = await Promise.all([
    withClient(options, (client) => identifyServers(client, addresses, options)).catch((error: unknown) => {
      if (!(error instanceof TimeoutError)) throw error;
      throw new Error(`${error.message}\nLeave out a member that is down, and relocate it when it is back.`, {
        cause: error,
      });
    }),
    surveyWith([], options),
  ]);
  for (const { id, addresses: at } of movers) {
    const twin = movers.find((other) => other.id === id && other.addresses !== at);
    if (twin) throw new Error(`server ${id} answers both at ${at} and at ${twin.addresses}; name only the member`);
  }
  const all = await reunite(addresses, options, (found) => {
    for (const mover of movers) checkMover(mover, found, (meant ?? found.witness)?.clusterId);
  });
  return { movers, options: aimedAt(all, options) };
}

/**
 * The id of the cluster, if members of it have moved. Where `--cluster` finds nobody, only a member that has moved to
 * one of the addresses is a safe way in. Any other server there could lead us to change the wrong membership.
 */
async function findScatteredCluster(
  addresses: readonly string[],
  options: ConnectionOptions,
): Promise<string | undefined> {
  const [{ witness: meant }, all] = await Promise.all([surveyWith([], options), surveyWith(addresses, options)]);
  const movers = all.witness?.members.filter((member) => newAddressesOf(all, member)) ?? [];
  const named = addresses
    .flatMap(parseAddressesOrNone)
    .flatMap((address) => all.answers.get(formatAddress(address)) ?? []);
  const isOurs = meant
    ? meant.clusterId === all.witness?.clusterId
    : named.some((answer) => movers.some((member) => isSameNode(answer, member)));
  return isOurs && movers.length > 0 ? all.witness?.clusterId : undefined;
}

/** Waits for a leader, and helps if it turns out that members have moved. Resolves to options that reach the leader. */
export async function findWayIn<Options extends ConnectionOptions>(
  addresses: readonly string[],
  options: Options,
): Promise<Options> {
  const clusterId = await withClient(options, async (client) => {
    const asking = client.getMembership();
    const ended = asking.catch(() => {}).then(() => true);
    while (!(await Promise.race([ended, sleep(LOOK_AGAIN_MS, false, { ref: false })]))) {
      const scattered = await findScatteredCluster(addresses, options);
      if (scattered) return scattered;
    }
    await asking;
    return undefined;
  });
  if (!clusterId) return options;
  const all = await reunite(addresses, options, ({ witness }) => {
    if (witness && witness.clusterId !== clusterId)
      throw new Error("the addresses lead to two clusters; check --cluster");
  });
  return aimedAt(all, options);
}

/** A member that was not named stays on record as it was, and would be lost again at the next restart. */
export async function warnOfOtherMoves(options: ConnectionOptions): Promise<void> {
  const command = relocateCommand(await surveyWith([], options));
  if (command) say(options, "WARNING", `not every move is recorded yet; run: ${command}`);
}
