// Membership changes, for `logcabin members` and `logcabin-reconfigure`.
import type { Client } from "../client/client.js";
import { callServer, GET_STATUS } from "../client/cluster/server-calls.js";
import { survey } from "../client/cluster/survey.js";
import { MembershipError } from "../client/errors.js";
import type { MembershipOptions, ServerInfo } from "../client/types.js";
import type { extended } from "../protocol/generated/messages.js";
import { toNumber, toServerId } from "../protocol/values.js";
import { type ConnectionOptions, clusterOf, say, toClientOptions } from "./connection-options.js";
import { UsageError } from "./run-program.js";

/** Long enough for a server that was started a moment ago. */
const IDENTIFY_TIMEOUT_MS = 10_000;
/** Some of a server's addresses may be out of reach from here, so they are not awaited for long. */
const OTHER_ADDRESS_TIMEOUT_MS = 1000;
const PROGRESS_PERIOD_MS = 500;

/**
 * Commas separate the addresses of one server. A list of several servers, as `--cluster` takes, would name only the
 * first to answer, and the others would be left out of the membership.
 */
async function identifyServer(client: Client, addresses: string, timeoutMs: number): Promise<ServerInfo> {
  const server = await client.serverInfo(addresses, { timeoutMs });
  const parts = addresses.split(",").filter((part) => part.trim() !== "");
  const doubtful = parts.length > 1 ? parts.filter((part) => !server.addresses.split(",").includes(part)) : [];
  const ask = (part: string): Promise<ServerInfo> =>
    client.serverInfo(part, { timeoutMs: Math.min(timeoutMs, OTHER_ADDRESS_TIMEOUT_MS) }).catch(() => server);
  const other = (await Promise.all(doubtful.map(ask))).find(({ id }) => id !== server.id);
  if (!other) return server;
  const problem = `${JSON.stringify(addresses)} names both server ${server.id} and server ${other.id}`;
  throw new UsageError(`${problem}; separate servers with spaces, and one server's addresses with commas`);
}

export function identifyServers(
  client: Client,
  addresses: string[],
  options: ConnectionOptions,
): Promise<ServerInfo[]> {
  const timeoutMs = Math.ceil(options.timeout || IDENTIFY_TIMEOUT_MS);
  return Promise.all(addresses.map((each) => identifyServer(client, each, timeoutMs)));
}

/** The leader would take such a member for one that is down, and leave it as it is. A copy can be readmitted. */
export async function refuseStopped(addresses: readonly string[], options: ConnectionOptions): Promise<void> {
  const statuses = await Promise.all(
    addresses.map((each) => callServer(each, GET_STATUS, toClientOptions(options)).catch(() => undefined)),
  );
  const stopped = statuses.find((status) => status?.stopped && status.stopped !== "copy");
  if (stopped) throw new MembershipError(`cannot change the membership: ${stopped.problem}`);
}

function isCatchingUp({ oldMember, newMember, observer, staging }: extended.MemberStatus.$Properties): boolean {
  return !oldMember && !newMember && (!observer || staging === true);
}

async function describeCatchUp(options: ConnectionOptions): Promise<string[]> {
  const { witness } = await survey(clusterOf(options), toClientOptions(options));
  const newcomers = witness?.members.filter(isCatchingUp) ?? [];
  return newcomers.map(({ serverId, snapshotChunks, snapshotChunksSent, matchIndex }) => {
    const progress = snapshotChunks
      ? `${Math.floor((100 * (snapshotChunksSent ?? 0)) / snapshotChunks)}% of the snapshot`
      : `the log through ${toNumber(matchIndex)} of ${toNumber(witness?.lastLogIndex)}`;
    return `server ${toServerId(serverId)} is catching up: it has ${progress}`;
  });
}

/** Reports how far the newcomers have got while it waits. */
export async function changeMembership(
  client: Client,
  oldId: number,
  { servers, observers }: Pick<MembershipOptions, "observers"> & { readonly servers: readonly ServerInfo[] },
  options: ConnectionOptions,
): Promise<void> {
  let done = false;
  const report = async (): Promise<void> => {
    const lines = await describeCatchUp(options).catch(() => []);
    if (done) return;
    for (const line of lines) say(options, "NOTICE", line);
    timer.refresh();
  };
  const timer = setTimeout(report, PROGRESS_PERIOD_MS);
  try {
    await client.setMembership(oldId, servers, { observers, timeoutMs: Math.ceil(options.timeout ?? 0) });
  } finally {
    done = true;
    clearTimeout(timer);
  }
}
