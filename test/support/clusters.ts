import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { afterAll, beforeAll, onTestFinished } from "vitest";
import { Client, type ClientOptions } from "../../src/client/index.js";
import { freePort } from "../../src/testing/free-port.js";
import { startTestCluster, type TestCluster, type TestClusterOptions } from "../../src/testing/index.js";
import { LocalServer, type Settings } from "../../src/testing/local-cluster.js";

/** Everything here is removed or stopped when the test ends. */
export function scratchFolder() {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "logcabin-test-"));
  onTestFinished(() => fs.rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export async function ownCluster(options?: TestClusterOptions) {
  const cluster = await startTestCluster(options);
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

/** One cluster for a file's or a suite's tests. The object is filled in before they run. */
export function sharedCluster(options?: TestClusterOptions) {
  const cluster = {} as TestCluster;
  beforeAll(async () => void Object.assign(cluster, await startTestCluster(options)));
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
