// The status of a C++ cluster, from the calls that it has.
import { Client } from "../../client/client.js";
import { type ClassicMember, type ClusterHealth, judgeClassicHealth } from "../../client/cluster/health.js";
import { LogCabinError } from "../../client/errors.js";
import type { ServerInfo } from "../../client/types.js";
import { type ConnectionOptions, clusterOf, toClientOptions } from "../connection-options.js";

const ANSWER_TIMEOUT_MS = 2000;

function failure(error: unknown): LogCabinError {
  if (error instanceof LogCabinError) return error;
  throw error;
}

/** Undefined when no leader answers. */
export async function classicHealth(options: ConnectionOptions): Promise<ClusterHealth | undefined> {
  const timeoutMs = Math.ceil(Math.min(options.timeout || ANSWER_TIMEOUT_MS, ANSWER_TIMEOUT_MS));
  const client = new Client(clusterOf(options), { ...toClientOptions(options), timeoutMs, onUnreachable: undefined });
  const ask = async (server: ServerInfo): Promise<ClassicMember> => {
    const stats = await client.serverStats(server.addresses).catch(failure);
    return { ...server, stats: stats instanceof LogCabinError ? stats.message.replace(/\s+/g, " ") : stats };
  };
  try {
    const membership = await client.getMembership().catch(failure);
    if (membership instanceof LogCabinError) return undefined;
    return judgeClassicHealth(await Promise.all(membership.servers.map(ask)));
  } finally {
    await client.close();
  }
}
