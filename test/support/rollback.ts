import fs from "node:fs";
import path from "node:path";
import { expect } from "vitest";
import type { Client } from "../../src/client/index.js";
import { extended } from "../../src/protocol/generated/messages.js";
import { ExtendedOp, Service } from "../../src/protocol/services.js";
import { encode } from "../../src/protocol/values.js";
import { type LocalServer, startAll } from "../../src/testing/local-cluster.js";
import { scratchFolder } from "./clusters.js";
import { openConnection } from "./wire.js";

/** A new cluster draws its first epoch a moment after it has a leader. */
export async function untilFirstEpoch({ address }: LocalServer) {
  const connection = await openConnection(address);
  const request = encode(extended.StatusRequest, { followEpochs: true });
  const epochCount = async () => {
    const { body } = await connection.request(Service.extended, ExtendedOp.status, request);
    return extended.ServerStatus.decode(body).epochs.length;
  };
  await expect.poll(epochCount).toBeGreaterThan(1);
}

export function signalAll(servers: readonly LocalServer[], signal: "SIGSTOP" | "SIGCONT") {
  for (const { pid } of servers) process.kill(pid as number, signal);
}

export async function killAll(servers: readonly LocalServer[]) {
  await Promise.all(servers.map((server) => server.stop("SIGKILL")));
}

/** Copies every folder at one moment, as volume snapshots do. Returns a function that puts them all back. */
export function snapshotVolumes(servers: readonly LocalServer[]) {
  const folder = scratchFolder();
  signalAll(servers, "SIGSTOP");
  for (const { id, storageFolder } of servers) fs.cpSync(storageFolder, path.join(folder, id), { recursive: true });
  signalAll(servers, "SIGCONT");
  return async (beforeStarting?: () => Promise<unknown>) => {
    await killAll(servers);
    for (const { id, storageFolder } of servers) {
      fs.rmSync(storageFolder, { recursive: true });
      fs.cpSync(path.join(folder, id), storageFolder, { recursive: true });
    }
    await beforeStarting?.();
    await startAll(servers);
  };
}

export async function writePast(client: Client, revision: number) {
  while ((await client.put("/filler", "")).revision <= revision);
}
