import fs from "node:fs";
import { expect } from "vitest";
import { askStatus } from "../../src/client/cluster/handshake.js";
import type { LocalServer } from "../../src/testing/index.js";
import { logOf, ownCluster, scratchFolder, spareServer } from "../support/clusters.js";
import { knownLife } from "../support/lives.js";
import { output, run } from "../support/programs.js";
import { openConnection } from "../support/wire.js";

export const SETTINGS = { electionTimeoutMilliseconds: 250 };

/** Three voters and an observer, each of which knows the others' lives. */
export async function watchedCluster() {
  const cluster = await ownCluster({ observers: 1, settings: SETTINGS });
  const all = [...cluster.servers, ...cluster.observers];
  for (const { id } of all) await untilKnown(all, id, 1);
  return { ...cluster, all };
}

export async function untilKnown(witnesses: readonly LocalServer[], id: string, number: number) {
  for (const { address } of witnesses) await expect.poll(() => knownLife(address, id)).toBeGreaterThanOrEqual(number);
}

/** Starts it, and waits until the witnesses know of a life that no earlier copy of its folder has. */
export async function startAnew(
  server: LocalServer,
  witnesses: readonly LocalServer[],
  client: { write(path: string, text: string): Promise<void> },
) {
  const before = await knownLife(witnesses[0].address, server.id);
  await server.start();
  // The folder may hold a life that had yet to be recorded, so the second after it is the first that is surely new.
  const isKnown = async () => {
    await client.write("/tick", "");
    return (await knownLife(witnesses[0].address, server.id)) > before;
  };
  await expect.poll(isKnown).toBe(true);
  await server.stop();
  await server.start();
  await untilKnown(witnesses, server.id, before + 2);
}

/** Of a server that is stopped, or else as a snapshot of its volume would be. */
export function copyOf(server: LocalServer) {
  const copy = `${scratchFolder()}/copy`;
  if (server.pid) process.kill(server.pid, "SIGSTOP");
  fs.cpSync(server.storageFolder, copy, { recursive: true });
  if (server.pid) process.kill(server.pid, "SIGCONT");
  return copy;
}

export function putBack(copy: string, server: LocalServer) {
  fs.rmSync(server.storageFolder, { recursive: true, force: true });
  fs.cpSync(copy, server.storageFolder, { recursive: true });
}

/** Not started, and at another address. */
export async function cloneOf(server: LocalServer) {
  const clone = await spareServer(Number(server.id), SETTINGS);
  putBack(copyOf(server), clone);
  return clone;
}

export function stopAll(servers: readonly LocalServer[], signal: "SIGKILL" | "SIGTERM" = "SIGKILL") {
  return Promise.all(servers.map((server) => server.stop(signal)));
}

export function daemon(server: LocalServer, ...args: string[]) {
  return output("logcabind", ["--config", server.configFile, ...args]);
}

export async function statusAt({ address }: LocalServer) {
  const connection = await openConnection(address);
  return askStatus(connection).finally(() => connection.close());
}

/** Returns what it says of itself. A copy is asked once it has restarted with its new identity. */
export async function untilStopped(server: LocalServer, kind: string) {
  if (kind === "copy") await expect.poll(() => logOf(server)).toMatch(/new storage id.*is serving on/s);
  await expect.poll(async () => (await statusAt(server).catch(() => undefined))?.stopped).toBe(kind);
  const problem = (await statusAt(server))?.problem ?? "";
  expect(problem).not.toMatch(/\b(delete|discard|remove|rm)\b|storage away/);
  return problem;
}

export function status(servers: readonly LocalServer[], ...flags: string[]) {
  return run("logcabin", ["--cluster", servers.map(({ address }) => address).join(), "status", ...flags]);
}

/** The command in backquotes that begins so. */
export function commandIn(message: string, beginning: string) {
  const command = message.split("`").find((part, at) => at % 2 === 1 && part.startsWith(beginning));
  expect(command, message).toBeDefined();
  return command as string;
}

export function expectNoneAccused(servers: readonly LocalServer[]) {
  for (const server of servers) expect(logOf(server)).not.toContain('"level":"ERROR"');
}
