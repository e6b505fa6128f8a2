import fs from "node:fs";
import { expect, onTestFinished } from "vitest";
import type { Client } from "../../src/client/index.js";
import { freePort } from "../../src/testing/free-port.js";
import { addressesOf, LocalServer, type Settings, startAll } from "../../src/testing/local-cluster.js";
import { SETTINGS, statusAt } from "../lineage/support.js";
import { logOf, ownClient, scratchFolder } from "../support/clusters.js";

/** Blank and not started. They have no serverId, and each lists them all. */
export async function listedServers(count = 3, settings?: Settings) {
  const ports: number[] = [];
  while (ports.length < count) ports.push(await freePort());
  const initialMembers = ports.map((port) => `127.0.0.1:${port}`).join(", ");
  return ports.map((port, at) => {
    const all = { ...SETTINGS, serverId: "", initialMembers, ...settings };
    const server = new LocalServer(scratchFolder(), at + 1, port, all);
    onTestFinished(() => server.stop("SIGKILL"));
    return server;
  });
}

export async function formedCluster(settings?: Settings) {
  const servers = await listedServers(3, settings);
  await startAll(servers);
  const client = ownClient(addressesOf(servers));
  await client.write("/kept", "yes");
  return { servers, client };
}

/** For its next start. A repeated key takes its last value. */
export function configure(server: LocalServer, settings: Settings) {
  for (const [key, value] of Object.entries(settings)) fs.appendFileSync(server.configFile, `${key} = ${value}\n`);
}

export function wipe({ storageFolder }: LocalServer) {
  fs.rmSync(storageFolder, { recursive: true });
}

export function damage({ storageFolder }: LocalServer) {
  fs.rmSync(`${storageFolder}/raft-log/CURRENT`);
}

/** Returns the whole of what it says, in `status` and in its log. */
export async function untilSays(server: LocalServer, text: string) {
  const problem = async () => (await statusAt(server).catch(() => undefined))?.problem ?? "";
  await expect.poll(problem).toContain(text);
  await expect.poll(() => logOf(server)).toContain(JSON.stringify(text).slice(1, -1));
  return problem();
}

export async function clusterIdsOf(servers: readonly LocalServer[]) {
  return Promise.all(servers.map(async (server) => (await statusAt(server))?.clusterId));
}

/** Waits until the membership has the storage that the server runs on now. */
export async function untilReadmitted(server: LocalServer) {
  const isBack = async () => {
    const status = await statusAt(server).catch(() => undefined);
    const own = status?.members.filter(({ serverId }) => String(serverId) === server.id) ?? [];
    return own.length === 1 && own[0].storageId === status?.storageId && !status?.problem;
  };
  await expect.poll(isBack).toBe(true);
}

/** Writes until the returned function is called, which fails if any write did, or is missing. */
export function keepWriting(client: Client) {
  let [count, isStopping] = [0, false];
  const writing = (async () => {
    for (; !isStopping; count++) {
      await client.write(`/load${count}`, "");
      await new Promise((resolve) => setTimeout(resolve, 10));
    }
  })();
  writing.catch(() => {});
  return async () => {
    isStopping = true;
    await writing;
    expect((await client.list("/")).filter((name) => name.startsWith("load"))).toHaveLength(count);
  };
}
