import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { afterAll, beforeAll, onTestFinished } from "vitest";
import { Client, type ClientOptions } from "../../src/client/index.js";
import { freePort } from "../../src/testing/free-port.js";
import type { TestCluster, TestClusterOptions } from "../../src/testing/index.js";
import { LocalServer, type Settings, startAll } from "../../src/testing/local-cluster.js";
import { launchCluster } from "../../src/testing/test-cluster.js";
import { foundAsIfRestored } from "./founding.js";

export interface ClusterOptions extends TestClusterOptions {
  /** How many there are beside the `size` voters. Their ids follow the voters'. */
  readonly observers?: number;
  /** Starts at revision 1, for a test of what a bootstrap gives. */
  readonly bootstrapped?: boolean;
  /** For what differs between the servers. */
  readonly settingsOf?: () => Promise<Settings>;
}

/** `servers` and `addresses` name only the voters. */
export interface Cluster extends TestCluster {
  readonly observers: readonly LocalServer[];
}

/** Its revisions have 16 digits, as after a restore, so that every test also tries the largest numbers. */
async function startCluster({
  observers: count = 0,
  bootstrapped,
  settingsOf,
  ...options
}: ClusterOptions = {}): Promise<Cluster> {
  const observers: LocalServer[] = [];
  const stopObservers = () => Promise.all(observers.map((server) => server.stop("SIGKILL")));
  const cluster = await launchCluster(
    options,
    bootstrapped ? (first) => first.bootstrap() : foundAsIfRestored,
    settingsOf,
  );
  const stop = () => stopObservers().then(cluster.stop);
  try {
    const folder = path.dirname(cluster.servers[0].configFile);
    for (let id = cluster.servers.length + 1; observers.length < count; id++) {
      observers.push(new LocalServer(folder, id, await freePort(), { ...options.settings, ...(await settingsOf?.()) }));
    }
    await startAll(observers);
    if (count > 0) await addObservers(cluster.client(), observers);
  } catch (error) {
    await stop();
    throw error;
  }
  return { ...cluster, observers, stop, [Symbol.asyncDispose]: stop };
}

async function addObservers(client: Client, observers: readonly LocalServer[]) {
  const { id, servers } = await client.getMembership();
  await client.setMembership(id, servers, {
    observers: observers.map(({ id, address }) => ({ id, addresses: address })),
  });
  await client.close();
}

/** Everything here is removed or stopped when the test ends. */
export function scratchFolder() {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "logcabin-test-"));
  onTestFinished(() => fs.rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export async function ownCluster(options?: ClusterOptions) {
  const cluster = await startCluster(options);
  onTestFinished(() => cluster.stop());
  return cluster;
}

/** Configured, and neither bootstrapped nor started. */
export async function spareServer(id: number, settings?: Settings) {
  const server = new LocalServer(scratchFolder(), id, await freePort(), settings);
  onTestFinished(() => server.stop("SIGKILL"));
  return server;
}

export function ownClient(addresses: string, options?: ClientOptions) {
  const client = new Client(addresses, options);
  onTestFinished(() => client.close());
  return client;
}

/** One cluster for a file's or a suite's tests, by default with an observer. It is filled in before they run. */
export function sharedCluster(options?: ClusterOptions) {
  const cluster = {} as Cluster;
  beforeAll(async () => void Object.assign(cluster, await startCluster({ observers: 1, ...options })));
  afterAll(() => cluster.stop());
  return cluster;
}

export async function followersOf(cluster: TestCluster) {
  const leader = await cluster.leader();
  return cluster.servers.filter((server) => server !== leader);
}

export function logOf(server: LocalServer) {
  return fs.readFileSync(server.logFile, "utf8");
}

export async function raftStats(client: Client, server: LocalServer) {
  return (await client.serverStats(server.address)).raft as Record<string, number>;
}
