import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { Client } from "../client/client.js";
import type { ClientOptions } from "../client/types.js";
import { freePort } from "./free-port.js";
import { addressesOf, join, LocalServer, type Settings, startAll } from "./local-cluster.js";
import { checkClusterOptions, type TestClusterOptions } from "./options.js";

export interface TestCluster {
  /** What to give a client, or `logcabin --cluster`. */
  readonly addresses: string;
  readonly servers: readonly LocalServer[];
  /** A new client, which `stop` closes. */
  client(options?: ClientOptions): Client;
  /** Waits until there is one. */
  leader(): Promise<LocalServer>;
  /** Ends the servers and deletes their data. */
  stop(): Promise<void>;
  /** Stops it, for `await using`. */
  [Symbol.asyncDispose](): Promise<void>;
}

const LEADER_STATE = 3;

async function findLeader(servers: readonly LocalServer[], client: Client): Promise<LocalServer> {
  for (;;) {
    // Fails when no leader appears within the client's timeout.
    await client.getMembership();
    const leaders: [term: number, server: LocalServer][] = [];
    const ask = async (server: LocalServer): Promise<void> => {
      const { raft } = await client.serverStats(server.address, { timeoutMs: 1000 });
      const { state, currentTerm } = raft as { state: number; currentTerm: number };
      if (state === LEADER_STATE) leaders.push([currentTerm, server]);
    };
    await Promise.allSettled(servers.filter(({ pid }) => pid !== undefined).map(ask));
    const [newest] = leaders.sort(([a], [b]) => b - a);
    if (newest) return newest[1];
  }
}

/**
 * `found` gives the first server its cluster, before any is started. `settingsOf` is asked once for each server.
 * @internal
 */
export async function launchCluster(
  options: TestClusterOptions,
  found: (first: LocalServer) => Promise<void>,
  settingsOf?: () => Promise<Settings>,
): Promise<TestCluster> {
  checkClusterOptions(options);
  const { size = 3, settings, clientOptions } = options;
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "logcabin-"));
  const servers: LocalServer[] = [];
  const clients: Client[] = [];
  const stop = async (): Promise<void> => {
    await Promise.all(clients.map((each) => each.close()));
    await Promise.all(servers.map((server) => server.stop("SIGKILL")));
    fs.rmSync(folder, { recursive: true, force: true });
  };
  try {
    while (servers.length < size)
      servers.push(
        new LocalServer(folder, servers.length + 1, await freePort(), { ...settings, ...(await settingsOf?.()) }),
      );
    await found(servers[0] as LocalServer);
    await startAll(servers);
    await join(servers, addressesOf(servers), clientOptions);
  } catch (error) {
    await stop();
    throw error;
  }
  const addresses = addressesOf(servers);
  const client = (overrides?: ClientOptions): Client => {
    const created = new Client(addresses, { ...clientOptions, ...overrides });
    clients.push(created);
    return created;
  };
  const observer = client();
  return { addresses, servers, client, leader: () => findLeader(servers, observer), stop, [Symbol.asyncDispose]: stop };
}
