import fs from "node:fs";
import { expect, test } from "vitest";
import { freePort } from "../../src/testing/free-port.js";
import { statusAt } from "../lineage/support.js";
import { followersOf, ownCluster, scratchFolder, spareServer } from "../support/clusters.js";
import { output } from "../support/programs.js";
import { sayWord, zk } from "../support/zookeeper.js";
import { connect, ownDoors, portOf, restartWith, untilServing } from "./support.js";

const CLOSED = [{ permissions: 17, scheme: "ip", id: "127.0.0.1" }];

test("a follower's client rides out each leader's crash, with every write applied once", async () => {
  const cluster = await ownDoors({ observers: 1 });
  const client = await connect(cluster.observers[0]);
  await client.must(zk.create("/count"));
  let version = 0;
  for (let round = 0; round < 3; round++) {
    const leader = await cluster.leader();
    const replies = Array.from({ length: 3000 }, () => client.call(zk.set("/count", "", version++)));
    await replies[100];
    await leader.stop("SIGKILL");
    expect(new Set((await Promise.all(replies)).map(({ code }) => code))).toEqual(new Set(["ok"]));
    await leader.start();
    await untilServing(portOf(leader));
  }
});

test("a member that has lost its majority sends its clients away, and their sessions outlast the outage", async () => {
  const cluster = await ownDoors();
  const [survivor] = await followersOf(cluster);
  const others = cluster.servers.filter((server) => server !== survivor);
  const client = await connect(survivor, { timeoutMs: 6000 });
  await client.must(zk.create("/lock", "", 1));
  await Promise.all(others.map((server) => server.stop("SIGKILL")));
  expect(await client.codes(zk.set("/lock", "unknown"))).toEqual(["lost"]);
  const say = (word: string) => sayWord(portOf(survivor), word);
  await expect.poll(() => say("srvr")).toContain("not currently serving");
  expect([await say("ruok"), await say("isro"), (await connect(survivor, client.granted)).granted]).toEqual([
    "imok",
    "null",
    undefined,
  ]);
  await Promise.all(others.map((server) => server.start()));
  await untilServing(portOf(others[0]));
  const resumed = await connect(others[0], client.granted);
  expect((await resumed.must(zk.exists("/lock"))).ephemeralOwner).toBe(client.session);
});

test("znodes outlast a snapshot and a restore exactly, and sessions outlast only the first", async () => {
  const cluster = await ownDoors({
    size: 1,
    settings: { snapshotMinLogSize: 1, zookeeperContainerMilliseconds: 3_600_000 },
  });
  const [server] = cluster.servers;
  let client = await connect(server, { timeoutMs: 4000 });
  const leaves = Array.from({ length: 40 }, () => zk.create("/a/s", null, 2, CLOSED));
  await client.codes(
    zk.create("/a", "data"),
    ...leaves,
    zk.set("/a", "new"),
    zk.delete("/a/s0000000000"),
    zk.setAcl("/a/s0000000001", CLOSED),
  );
  await client.codes(zk.create("/e", "", 1), zk.create("/c", "", 4), zk.create("/c/d"), zk.delete("/c/d"));
  const describe = () =>
    Promise.all(["/a", "/a/s0000000001"].flatMap((path) => [client.must(zk.get(path)), client.must(zk.getAcl(path))]));
  const [before, { granted }] = [await describe(), client];
  await output("logcabinctl", ["--server", server.address, "snapshot", "start"]);
  await expect.poll(() => fs.readdirSync(`${server.storageFolder}/snapshots`)).not.toEqual([]);
  await restartWith(server, { zookeeperContainerMilliseconds: 100 });
  await untilServing(portOf(server));
  client = await connect(server, granted);
  expect(await describe()).toEqual(before);
  await expect.poll(() => client.codes(zk.exists("/c"), zk.exists("/e"))).toEqual(["noNode", "ok"]);

  const backup = `${scratchFolder()}/backup`;
  await output("logcabin", ["--cluster", cluster.addresses, "backup", backup]);
  await server.stop();
  const restored = await spareServer(1, { zookeeperAddress: `127.0.0.1:${await freePort()}` });
  await output("logcabind", ["--config", restored.configFile, "--restore", backup]);
  await restored.start();
  await untilServing(portOf(restored));
  expect((await connect(restored, granted)).granted?.timeoutMs).toBe(0);
  client = await connect(restored);
  expect(await describe()).toEqual(before);
  expect((await client.must(zk.create("/a/s", "", 2))).path).toBe("/a/s0000000040");
  await expect.poll(() => client.codes(zk.exists("/e"))).toEqual(["noNode"]);

  const other = await ownDoors({ size: 1 });
  await output("logcabin", [
    "--cluster",
    other.addresses,
    "import",
    "--from-zookeeper",
    `127.0.0.1:${portOf(restored)}/a`,
  ]);
  client = await connect(other.servers[0]);
  expect((await client.must(zk.getAcl("/a/s0000000001"))).acl).toEqual(CLOSED);
});

test("the port is refused over other files, and while the version is held, until each remedy is followed", async () => {
  const cluster = await ownCluster({ size: 1, bootstrapped: true, settings: { holdStateMachineVersion: 3 } });
  const [[server], native] = [cluster.servers, cluster.client()];
  const warnings = async () => String((await statusAt(server))?.warnings);
  await native.write("/znodes/ours", "kept", { parents: true });
  await restartWith(server, { zookeeperAddress: `127.0.0.1:${await freePort()}` });
  await expect.poll(warnings).toContain("remove any holdStateMachineVersion");
  fs.writeFileSync(server.configFile, fs.readFileSync(server.configFile, "utf8").replace(/holdState.*/, ""));
  await restartWith(server, {});
  await expect.poll(warnings).toContain('"/znodes" is in use for other files; set zookeeperDirectory');
  expect((await connect(server)).granted).toBeUndefined();
  await native.write("/znodes/more", "");

  await restartWith(server, { zookeeperDirectory: "/other/place" });
  await untilServing(portOf(server));
  const client = await connect(server);
  await client.codes(zk.create("/a", "theirs"), zk.close());
  expect(await Promise.all(["/znodes/ours", "/other/place/a"].map((path) => native.readText(path)))).toEqual([
    "kept",
    "theirs",
  ]);
  await restartWith(server, { zookeeperDirectory: "/third" });
  await expect.poll(warnings).toContain('the znodes are in "/other/place", not "/third"');

  await restartWith(server, { zookeeperDirectory: "/other/place" });
  await untilServing(portOf(server));
  await (await connect(server)).codes(zk.delete("/a"), zk.close());
  await restartWith(server, { zookeeperAddress: "" });
  await native.removeDirectory("/");
  expect(await native.list("/")).toEqual([]);
});

test("a full tree refuses a znode whole, and the connections share the server's limit", async () => {
  const { servers } = await ownDoors({ size: 1, settings: { maxTreeBytes: 50_000, maxConnections: 6 } });
  const client = await connect(servers[0]);
  await client.must(zk.create("/leaf", "x"));
  const before = await client.must(zk.get("/leaf", true));
  expect(await client.codes(zk.create("/leaf/large", "x".repeat(50_000)))).toEqual(["systemError"]);
  expect([await client.must(zk.get("/leaf")), client.events]).toEqual([before, []]);
  const others = await Promise.all(Array.from({ length: 8 }, () => connect(servers[0])));
  expect(others.filter(({ granted }) => granted).length).toBeLessThan(6);
});
