import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import type { Client } from "../../src/client/index.js";
import type { LocalServer } from "../../src/testing/index.js";
import { followersOf, logOf, ownClient, ownCluster, scratchFolder, spareServer } from "../support/clusters.js";
import { commandsIn, enter } from "../support/operator.js";
import { commandLine, complaint, launch, output, start } from "../support/programs.js";
import { filesIn, flipBit, newestFile } from "./support/stores.js";

const VALUE = `${"-".repeat(500)}precious${"-".repeat(500)}`;
/** "precious" with the lowest bit of its first byte flipped. */
const SPOILT = "qrecious";

function filesHolding(folder: string, text: string) {
  const files = filesIn(folder).map((name) => path.join(folder, name));
  return files.filter((file) => /\.(log|ldb)$/.test(file) && fs.readFileSync(file).includes(text));
}

function spoil(folder: string) {
  const files = filesHolding(folder, "precious");
  expect(files).toHaveLength(1);
  flipBit(files[0], fs.readFileSync(files[0]).indexOf("precious"));
}

async function soleServer(settings?: Record<string, string>) {
  const server = await spareServer(1, settings);
  await server.bootstrap();
  return server;
}

test("a damaged follower refuses to start, and the commands that it prints rebuild it", async () => {
  const cluster = await ownCluster();
  const client = cluster.client();
  await client.write("/value", VALUE);
  const [follower] = await followersOf(cluster);
  await expect.poll(() => filesHolding(follower.storageFolder, "precious")).toHaveLength(1);
  await follower.stop();
  spoil(follower.storageFolder);

  const message = await complaint("logcabind", ["--config", follower.configFile]);
  expect(message).toContain(`the storage in ${follower.storageFolder} is damaged: the log ends at record`);
  const [move, , readmit] = commandsIn(message);
  await enter(move.command, "");
  await follower.start();
  await enter(readmit.command, "", { ADDRESSES: cluster.addresses, THIS_ADDRESS: follower.address });

  await expect.poll(() => client.transferLeadership(follower.id)).toBe(follower.id);
  expect(await ownClient(follower.address).readText("/value")).toBe(VALUE);
});

test.each(["raft-log", "snapshots"])("damage that appears in a leader's %s is not replicated", async (part) => {
  const [leader, newcomer] = [await soleServer(), await spareServer(2)];
  await Promise.all([leader.start(), newcomer.start()]);
  const client = ownClient(leader.address);
  await client.write("/value", VALUE);
  if (part === "snapshots") await output("logcabinctl", ["--server", leader.address, "snapshot", "start"]);
  const snapshotIndex = async () => (await client.serverStats(leader.address)).raft as { lastSnapshotIndex: number };
  if (part === "snapshots") await expect.poll(async () => (await snapshotIndex()).lastSnapshotIndex).toBeGreaterThan(0);
  // After a restart, the value is in a table, and has to be read from there.
  await leader.stop();
  await leader.start();
  expect(await client.readText("/value")).toBe(VALUE);
  await client.close();
  spoil(path.join(leader.storageFolder, part));

  start("logcabin-reconfigure", ["--cluster", leader.address, "set", leader.address, newcomer.address]);
  await expect.poll(() => leader.pid).toBeUndefined();
  expect(logOf(leader)).toMatch(/is damaged: .* fails its checksum/);
  await newcomer.stop();
  expect(filesHolding(newcomer.storageFolder, SPOILT)).toEqual([]);
  await expect(leader.start()).rejects.toThrow(/is damaged: in .*\.ldb, the block at byte \d+ fails its checksum/);
});

test("a torn last write recovers by itself", async () => {
  const server = await soleServer();
  await server.start();
  const client = ownClient(server.address);
  await client.write("/value", VALUE);
  await server.stop("SIGKILL");
  // The start of a real record, whose rest never arrived.
  const journal = newestFile(path.join(server.storageFolder, "raft-log"), "log");
  fs.appendFileSync(journal, fs.readFileSync(journal).subarray(0, 20));

  await server.start();
  await client.write("/later", "afterwards");
  await server.stop("SIGKILL");
  await server.start();
  expect([await client.readText("/value"), await client.readText("/later")]).toEqual([VALUE, "afterwards"]);
});

describe("a full disk stops the server with a clear message, and it starts whole once there is room", () => {
  const contents = (number: number) => `${number}`.padEnd(50_000, ".");

  /** Returns how many writes were acknowledged. */
  async function fill(server: LocalServer, client: Client, wrapper: string[]) {
    const daemon = launch([...wrapper, ...commandLine("logcabind"), "--config", server.configFile]);
    const exited = new AbortController();
    void daemon.ended.then(() => exited.abort());
    let count = 0;
    try {
      for (; count < 1000; count++) await client.write(`/${count}`, contents(count), { signal: exited.signal });
    } catch (error) {
      if (!exited.signal.aborted) throw error;
    }
    expect(exited.signal.aborted).toBe(true);
    const { status, stderr } = await daemon.ended;
    expect(stderr).toMatch(/the disk that holds .* is full .*make room and start the server again/);
    expect(status).toBe(1);
    expect(count).toBeGreaterThan(5);
    return count;
  }

  async function expectWhole(server: LocalServer, client: Client, count: number) {
    await server.start();
    for (let number = 0; number < count; number++) expect(await client.readText(`/${number}`)).toBe(contents(number));
    await client.write("/later", "afterwards");
  }

  test("under a limit on the size of files", async () => {
    const server = await soleServer();
    const client = ownClient(server.address);
    const count = await fill(server, client, ["sh", "-c", 'ulimit -f 1500 && exec "$@"', "sh"]);
    await expectWhole(server, client, count);
  });

  test.for([
    ["the log", "1000000000"],
    ["snapshots", "200000"],
  ])("on a small file system that %s filled", async ([, snapshotMinLogSize], { skip }) => {
    const storagePath = scratchFolder();
    const mounted = spawnSync("mount", ["-t", "tmpfs", "-o", "size=3m", "tmpfs", storagePath]).status === 0;
    skip(!mounted, "mounting needs root");
    onTestFinished(() => void execFileSync("umount", ["--lazy", storagePath]));
    const server = await soleServer({ storagePath, snapshotMinLogSize, snapshotRatio: "0" });
    const client = ownClient(server.address);
    const count = await fill(server, client, []);

    const ballast = path.join(storagePath, "ballast");
    expect(() => fs.writeFileSync(ballast, Buffer.alloc(4_000_000))).toThrow("ENOSPC");
    await expect(server.start()).rejects.toThrow("is full");
    execFileSync("mount", ["-o", "remount,size=64m", storagePath]);
    await expectWhole(server, client, count);
  });
});
