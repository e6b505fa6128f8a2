// Follows each remedy that a storage message gives, on a cluster with two observers.
import fs from "node:fs";
import { describe, expect, test } from "vitest";
import type { LocalServer } from "../../src/testing/index.js";
import { ownCluster, sharedCluster, spareServer } from "../support/clusters.js";
import { classicServer } from "../support/go-between.js";
import { commandsIn, enter, expectWhole, moveFolderAway } from "../support/operator.js";
import { commandLine, complaint, launch, output } from "../support/programs.js";

const cluster = sharedCluster({ size: 3, observers: 2, settings: { clusterUUID: "ours" } });
const refusalOf = (server: LocalServer) => complaint("logcabind", ["--config", server.configFile]);

function editIdentity({ storageFolder }: LocalServer, from: string, to: string) {
  const file = `${storageFolder}/identity.json`;
  fs.writeFileSync(file, fs.readFileSync(file, "utf8").replace(from, to));
}

describe.each([
  ["a voter", () => cluster.servers[1]],
  ["an observer", () => cluster.observers[0]],
])("%s", (role, pick) => {
  async function rebuild(server: LocalServer, message: string) {
    expect(message).toContain("While `logcabin status` shows a leader");
    await expect.poll(() => enter("logcabin status", cluster.addresses).catch(String)).toContain(" leads.");
    const applies = ({ remark }: { remark: string }) => !remark.startsWith("if ") || remark === `if it is ${role}`;
    const [move, start, admit, ...others] = commandsIn(message).filter(applies);
    expect([start.command, others]).toEqual(["logcabind --config FILE", []]);
    await enter(move.command, "");
    await server.start();
    await enter(admit.command, "", { ADDRESSES: cluster.addresses, THIS_ADDRESS: server.address });
    await expectWhole(cluster);
  }

  test("whose storage is damaged is rebuilt in its own role", async () => {
    const server = pick();
    await server.stop();
    fs.rmSync(`${server.storageFolder}/durable-mark`);
    await rebuild(server, await refusalOf(server));
  });

  test("whose disk is full needs only room, and a new start", async () => {
    const server = pick();
    await server.stop();
    const limited = ["sh", "-c", 'ulimit -f 1000 && exec "$@"', "sh", ...commandLine("logcabind")];
    const daemon = launch([...limited, "--config", server.configFile]);
    const client = cluster.client();
    await client.serverInfo(server.address).catch(() => {});
    await client.write("/large", Buffer.alloc(2 ** 20));
    expect((await daemon.ended).stderr).toContain("make room and start the server again");
    await server.start();
    await client.removeFile("/large");
    await expectWhole(cluster);
  });
});

test("a format that no release wrote gets the advice for damage", async () => {
  const [server] = cluster.observers;
  await server.stop();
  editIdentity(server, '"format":1', '"format":9');
  const newer = commandsIn(await refusalOf(server));
  editIdentity(server, '"format":9', '"format":0');
  expect(newer).toEqual(commandsIn(await refusalOf(server)));
  editIdentity(server, '"format":0', '"format":1');
  await server.start();
  await expectWhole(cluster);
});

test("with another server's folder: put the right one back, or move this one away to start empty", async () => {
  const [server] = cluster.observers;
  const other = await spareServer(9);
  await other.bootstrap();
  for (const hasRightOne of [true, false]) {
    await server.stop();
    const right = moveFolderAway(server);
    fs.cpSync(other.storageFolder, server.storageFolder, { recursive: true });
    expect(await refusalOf(server)).toContain("put the right folder back, or move this one away to start empty");
    moveFolderAway(server);
    if (hasRightOne) fs.renameSync(right, server.storageFolder);
    await server.start();
    if (!hasRightOne) {
      const [, remedy] = /readmit it with: (.*)/.exec(await enter("logcabin status", cluster.addresses)) ?? [];
      await enter(remedy, cluster.addresses);
    }
    await expectWhole(cluster);
  }
});

test("with storage that is locked: stop the other process first", async () => {
  const [server] = cluster.observers;
  const inspect = ["--config", server.configFile, "--inspect"];
  expect(await complaint("logcabind", inspect)).toContain("locked by another process; stop that first");
  await server.stop();
  expect(await output("logcabind", inspect)).toContain("every checksum matches");
  await server.start();
  await expectWhole(cluster);
});

test("with a C++ server's folder: the printed pipeline moves the data over", async () => {
  const [old, misplaced] = [await ownCluster({ size: 1 }), await spareServer(1)];
  await old.client().write("/moved/file", "kept", { parents: true });
  fs.mkdirSync(`${misplaced.storageFolder}/log`, { recursive: true });
  const [{ command }] = commandsIn(await refusalOf(misplaced));
  await enter(command, "", { OLD_ADDRESSES: await classicServer(old.addresses), NEW_ADDRESSES: cluster.addresses });
  expect(await cluster.client().readText("/moved/file")).toBe("kept");
  await expectWhole(cluster);
});

test("to rename a cluster: first start each server once with no clusterUUID", async () => {
  const own = await ownCluster({ size: 1, observers: 2, settings: { clusterUUID: "old" } });
  const all = [...own.servers, ...own.observers];
  const rename = async (server: LocalServer, name: string) => {
    await server.stop();
    fs.appendFileSync(server.configFile, `clusterUUID = ${name}\n`);
  };
  await rename(own.observers[0], "new");
  expect(await refusalOf(own.observers[0])).toContain("first start each server once with no clusterUUID");
  for (const name of ["", "new"]) {
    await Promise.all(all.map((server) => rename(server, name).then(() => server.start())));
  }
  await expectWhole(own);
});
