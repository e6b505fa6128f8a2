import fs from "node:fs";
import { expect, test } from "vitest";
import { peer } from "../../src/protocol/generated/messages.js";
import { PeerOp, Service } from "../../src/protocol/services.js";
import { encode } from "../../src/protocol/values.js";
import { NO_LINEAGE } from "../../src/raft/lineage.js";
import { CALLING_CARD } from "../../src/raft/voting.js";
import type { Replica } from "../../src/replica/replica.js";
import { parseAddresses } from "../../src/rpc/address.js";
import { Names } from "../../src/rpc/names.js";
import { type Platform, SYSTEM_PLATFORM } from "../../src/rpc/platform.js";
import type { Standing } from "../../src/server/lineage/standing.js";
import { LogOutput } from "../../src/server/logging/log-output.js";
import { Logs } from "../../src/server/logging/logs.js";
import { greet } from "../../src/server/peers/greeting.js";
import { Moves } from "../../src/server/peers/moves.js";
import { PeerNetwork } from "../../src/server/peers/peer-network.js";
import { freePort } from "../../src/testing/free-port.js";
import { ownClient, ownCluster, spareServer } from "../support/clusters.js";
import { loadConfig } from "../support/config.js";
import { openConnection, serveCalls } from "../support/wire.js";

test("a connected member is still found when the change that recorded its move is undone", async () => {
  let recorded = "new";
  const moves = new Moves({ recorded: () => recorded, answersAt: async (_, at) => at === "new", onMove() {} });
  moves.noteCall("3/disk", "new");
  expect(moves.addressesOf("3/disk")).toBe("new");
  recorded = "old";
  moves.followMembership();
  await expect.poll(() => moves.addressesOf("3/disk")).toBe("new,old");
});

test("a reported move is believed only where the member answers, and outlasts a change that is undone", async () => {
  let [recorded, answering] = ["old", ["old", "new"]];
  const moves = new Moves({
    recorded: () => recorded,
    answersAt: async (_, at) => answering.includes(at),
    onMove() {},
  });
  const report = async (to: string) => [await moves.noteReport("3/disk", to), moves.addressesOf("3/disk")];
  expect(await report("new")).toEqual([true, "old"]);
  answering = ["new"];
  expect(await report("elsewhere")).toEqual([false, "old"]);
  expect(await report("new")).toEqual([true, "new,old"]);
  for (recorded of ["new", "old"]) moves.followMembership();
  await expect.poll(() => moves.addressesOf("3/disk")).toBe("new,old");
});

test("a connected member is still found after the leader that was staging its move has stepped down", async () => {
  const [announced, dead] = ["moved.test", `127.0.0.1:${await freePort()}`];
  let recorded = announced;
  const replica = {
    clusterId: "ours",
    configuration: { members: [] },
    addressesOf: () => recorded,
    lineage: NO_LINEAGE,
    past: {},
    linkFailed() {},
    callerLost() {},
  };
  const config = loadConfig((await spareServer(1)).configFile, {});
  const logs = new Logs(new LogOutput(undefined), [{ pattern: "", level: "SILENT" }]);
  const standing = { hear() {}, descentIn() {}, tell() {} };
  const parts = { replica: () => replica as unknown as Replica, standing: () => standing as unknown as Standing };
  const host = {
    self: "1/disk",
    config,
    logs,
    clock: SYSTEM_PLATFORM.clock,
    ...parts,
    onSuccessor() {},
    formation() {},
  };
  const peers = new PeerNetwork(host, SYSTEM_PLATFORM);
  const connection = await openConnection((await serveCalls((call) => peers.receiveHello(call))).address);
  const hello = { serverId: "3", storageId: "disk", recipient: "1/disk", addresses: announced };
  await connection.request(Service.peer, PeerOp.hello, encode(peer.Hello, hello));

  // No entry of the log says so, and so nothing tells the network to follow the membership.
  recorded = dead;
  peers.send("3/disk", { term: 1, clusterId: "ours", body: CALLING_CARD });
  await expect.poll(() => peers.addressesOf("3/disk")).toBe(`${announced},${dead}`);
});

test("a server whose name has gained an address is greeted only once", async () => {
  let hellos = 0;
  const { address } = await serveCalls((call) => {
    hellos++;
    call.reply(encode(peer.Hello, { serverId: "2", storageId: "disk" }));
  });
  const answers = [["127.0.0.2"], ["127.0.0.3"]];
  const dialled: string[] = [];
  const platform: Platform = {
    ...SYSTEM_PLATFORM,
    lookUp: async () => answers.shift() ?? [],
    dial: (endpoint, options) => {
      dialled.push(endpoint.ip);
      return SYSTEM_PLATFORM.dial({ ...endpoint, ip: "127.0.0.1" }, options);
    },
  };
  const [names, named] = [new Names(platform), address.replace("127.0.0.1", "member.test")];
  await names.lookUp(parseAddresses(named)[0]);
  const patient = { lookUpPatienceMs: 60_000, connectTimeoutMs: 60_000, heartbeatMs: 0 };
  const hello = () => ({ serverId: "1", storageId: "disk" });
  const { connection } = await greet(named, { platform, names, triesLastKnownFirst: true, hello, ...patient });
  connection.close();
  expect([dialled, hellos]).toEqual([["127.0.0.2"], 1]);
});

test("a candidate finds a moved voter that has never heard of it", async () => {
  const cluster = await ownCluster({ size: 3 });
  const [first, lagging, moved] = cluster.servers;
  const [candidate, fifth] = [await spareServer(4), await spareServer(5)];
  const all = [...cluster.servers, candidate, fifth];
  const client = ownClient(all.map(({ address }) => address).join());
  await Promise.all([moved.stop(), candidate.start(), fifth.start()]);
  const members = all.map(({ id, address }) => ({ id, addresses: address }));
  await client.setMembership((await client.getMembership()).id, members);
  await lagging.stop();
  await client.write("/missed", "by two");
  await Promise.all([first.stop("SIGKILL"), fifth.stop("SIGKILL")]);

  fs.appendFileSync(moved.configFile, `listenAddresses = 127.0.0.1:${await freePort()}\n`);
  await Promise.all([lagging.start(), moved.start()]);
  expect(await client.readText("/missed")).toBe("by two");
});
