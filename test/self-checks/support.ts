import { fileURLToPath } from "node:url";
import { expect, vi } from "vitest";
import type { Client } from "../../src/client/index.js";
import type { LocalServer, TestCluster } from "../../src/testing/index.js";
import { statusAt } from "../lineage/support.js";
import { logOf } from "../support/clusters.js";
import { output, run } from "../support/programs.js";

/** For every daemon that this file's tests start from now on. */
export function useFaultyMemory() {
  vi.stubEnv(
    "NODE_OPTIONS",
    `--require ${JSON.stringify(fileURLToPath(new URL("faulty-memory.cjs", import.meta.url)))}`,
  );
}

/** Makes /d large enough to be kept in pages. */
export async function fillPage(client: Client) {
  await client.makeDirectory("/d");
  await Promise.all(Array.from({ length: 20 }, (_, at) => client.write(`/d/a${at}`, "")));
}

export function logcabin({ addresses }: Pick<TestCluster, "addresses">, ...args: string[]) {
  return run("logcabin", ["--cluster", addresses, ...args]);
}

export async function checksAt(server: LocalServer) {
  return (await statusAt(server))?.checks;
}

export async function untilReloaded(server: LocalServer, reloads: number) {
  await expect.poll(() => checksAt(server)).toMatchObject({ outcome: "ok", reloads });
}

export async function untilOutcome(server: LocalServer, outcome: string) {
  await expect.poll(() => checksAt(server)).toMatchObject({ outcome });
}

export async function takeSnapshot(server: LocalServer, revision: number) {
  await expect.poll(async () => Number((await checksAt(server))?.agreedIndex)).toBeGreaterThanOrEqual(revision);
  const count = () => logOf(server).split("snapshot written").length;
  const before = count();
  await output("logcabinctl", ["--server", server.address, "snapshot", "start"]);
  await expect.poll(count).toBeGreaterThan(before);
}

/** Writes until it is stopped, which rejects if any write failed or was lost. */
export function keepWriting(client: Client) {
  let isStopping = false;
  const writing = (async () => {
    let count = 0;
    while (!isStopping) await client.write("/count", String(++count));
    expect(await client.readText("/count")).toBe(String(count));
  })();
  return () => {
    isStopping = true;
    return writing;
  };
}
