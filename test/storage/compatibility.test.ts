// Every later release must keep reading what earlier ones wrote. When this fails, fix the code, not the fixture.
import { execFileSync } from "node:child_process";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { readState } from "../../src/server/offline/tasks.js";
import { STORAGE_FORMAT_VERSION } from "../../src/storage/identity-file.js";
import { freePort } from "../../src/testing/free-port.js";
import type { LocalServer } from "../../src/testing/index.js";
import { ownClient, raftStats, spareServer } from "../support/clusters.js";
import { loadConfig } from "../support/config.js";
import { output, ROOT } from "../support/programs.js";
import { zk } from "../support/zookeeper.js";
import { connect, portOf, untilServing } from "../zookeeper/support.js";
import { IN_LOG, IN_SNAPSHOT, keyedWrite } from "./fixtures/contents.js";

const LEADER_STATE = 3;
const CONTENTS = "6 files, 1 directory, 2 sessions, 1 lease";

async function startAlone(server: LocalServer) {
  await server.start();
  const client = ownClient(server.address);
  // Until it leads, it could point the client to the address in the fixture's membership.
  await expect.poll(async () => (await raftStats(client, server)).state).toBe(LEADER_STATE);
  return client;
}

async function expectServedWhole(server: LocalServer) {
  const client = await startAlone(server);
  for (const [file, contents] of [...IN_SNAPSHOT, ...IN_LOG]) expect(await client.read(file)).toEqual(contents);
  expect(await client.list("/")).toEqual(["etc/", "leased", "\udcff\udcfe\x01"]);
  expect((await client.stat("/leased"))?.lease).toBeGreaterThan(0);
  await client.write("/new", "written");
  expect(await client.readText("/new")).toBe("written");
}

describe.each(Array.from({ length: STORAGE_FORMAT_VERSION }, (_, at) => at + 1))("format %i", (version) => {
  const fixture = `${ROOT}test/storage/fixtures/format-${version}`;

  test("a stopped server's folder opens whole", async () => {
    const server = await spareServer(1);
    execFileSync("tar", ["-xzf", `${fixture}.tar.gz`, "-C", path.dirname(server.storageFolder)]);
    const report = JSON.parse(await output("logcabind", ["--config", server.configFile, "--inspect", "--json"]));
    expect(report.contents).toBe(CONTENTS);
    expect(report.lastIndex).toBeGreaterThan(Number(/^through index (\d+)/.exec(report.snapshot)?.[1]));
    await expectServedWhole(server);
  });

  test("a backup restores whole", async () => {
    const server = await spareServer(1);
    const report = await output("logcabind", ["--config", server.configFile, "--restore", `${fixture}.backup`]);
    expect(report).toContain(`Restored ${CONTENTS} from`);
    await expectServedWhole(server);
  });
});

test.each(["folder", "backup"])("a %s at state machine version 3 keeps its keys, leases and locks", async (kind) => {
  const fixture = `${ROOT}test/storage/fixtures/version-3`;
  const server = await spareServer(1);
  if (kind === "folder") execFileSync("tar", ["-xzf", `${fixture}.tar.gz`, "-C", path.dirname(server.storageFolder)]);
  else await output("logcabind", ["--config", server.configFile, "--restore", `${fixture}.backup`]);
  const client = await startAlone(server);
  for (const place of ["snapshot", "log"]) {
    const { revision } = await keyedWrite(client, place);
    const { contents, stat } = await client.get(`/keyed/${place}`);
    expect([String(contents), stat?.created]).toEqual(["overwritten", revision]);
  }
  const leases = await client.listLeases();
  expect(leases.map(({ files }) => files)).toEqual([1, 1]);
  for (const { id } of leases) await client.revokeLease(id);
  expect(await client.list("/")).toEqual(["keyed/"]);
});

const VERSION_4 = `${ROOT}test/storage/fixtures/version-4`;

test.each(["folder", "backup"])("a %s at state machine version 4 keeps its labels, locks and znodes", async (kind) => {
  const server = await spareServer(1, { zookeeperAddress: `127.0.0.1:${await freePort()}` });
  if (kind === "folder") execFileSync("tar", ["-xzf", `${VERSION_4}.tar.gz`, "-C", path.dirname(server.storageFolder)]);
  else await output("logcabind", ["--config", server.configFile, "--restore", `${VERSION_4}.backup`]);
  const client = await startAlone(server);
  await untilServing(portOf(server));
  const [owner, stranger] = [await connect(server), await connect(server)];
  await owner.must(zk.logIn("user:password"));
  const labels = (await client.listLeases({ labels: true })).map(({ label }) => label);
  for (const place of ["snapshot", "log"]) {
    expect(labels).toContain(`holder in the ${place}`);
    expect((await client.get(`/${place}/kept`)).stat).toMatchObject({ size: 4, lease: undefined });
    expect(await owner.must(zk.get(`/${place}`))).toMatchObject({ data: "second", stat: { version: 1 } });
    expect(await owner.must(zk.children(`/${place}`))).toContain("item-0000000000");
    expect((await owner.must(zk.create(`/${place}/item-`, "", 2))).path).toBe(`/${place}/item-0000000002`);
    expect(await stranger.codes(zk.get(`/${place}`))).toEqual(["noAuth"]);
  }
});

// Members of different releases compare these, so a change would have them dispute each other.
test("the log of version 4 gives the digests that it first gave", async () => {
  const server = await spareServer(1);
  execFileSync("tar", ["-xzf", `${VERSION_4}.tar.gz`, "-C", path.dirname(server.storageFolder)]);
  expect((await readState(loadConfig(server.configFile, {}))).digests).toEqual({ log: 1094741292, state: 1189315912 });
});
