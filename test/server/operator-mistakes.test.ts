import fs from "node:fs";
import { describe, expect, test } from "vitest";
import { freePort } from "../../src/testing/free-port.js";
import {
  followersOf,
  logOf,
  ownClient,
  ownCluster,
  raftStats,
  sharedCluster,
  spareServer,
} from "../support/clusters.js";
import { complaint, output, run } from "../support/programs.js";

describe("a refused change leaves the cluster as it was", () => {
  const cluster = sharedCluster({ size: 2, observers: 0, settings: { clusterUUID: "ours" } });

  async function refusal(attempt: () => Promise<string>) {
    const client = ownClient(cluster.addresses);
    const before = await client.getMembership();
    const message = await attempt();
    expect(await client.getMembership()).toEqual(before);
    await client.write("/unharmed", "");
    return message;
  }
  const set = (...addresses: string[]) =>
    refusal(() => complaint("logcabin-reconfigure", ["-c", cluster.addresses, "set", ...addresses]));
  const members = () => cluster.addresses.split(",");

  test("joining a server that was bootstrapped too", async () => {
    const rival = await spareServer(3);
    await rival.bootstrap();
    await rival.start();
    await ownClient(rival.address).write("/theirs", "kept");
    expect(await set(...members(), rival.address)).toMatch(/server 3 .*another cluster.*Bootstrap only one server/);
    expect(await ownClient(rival.address).list("/")).toEqual(["theirs"]);
  });

  test("joining a server with another clusterUUID", async () => {
    const stranger = await spareServer(3, { clusterUUID: "theirs" });
    await stranger.start();
    expect(await set(...members(), stranger.address)).toContain('server 3 has clusterUUID "theirs", not "ours"');
  });

  test("two servers with one id", async () => {
    const twin = await spareServer(2);
    await twin.start();
    expect(await set(...members(), twin.address)).toContain("two of the servers have this id");
    expect(await set(members()[0], twin.address)).toContain(
      `the member at ${members()[1]} is running with this id too`,
    );
    const add = () => complaint("logcabin", ["-c", cluster.addresses, "members", "add", twin.address]);
    expect(await refusal(add)).toContain("server 2 is already a member");
  });

  test.each<[string, () => Promise<string[][]> | string[][], RegExp]>([
    ["no servers", () => [], /from 1 to 31 servers, not 0/],
    [
      "too many",
      () => Array.from({ length: 32 }, (_, at) => [String(at + 1), "127.0.0.1"]),
      /from 1 to 31 servers, not 32/,
    ],
    ["no address", () => [["1", ""]], /no address given/],
    ["a malformed address", () => [["1", "a b"]], /is not an address/],
    [
      "one address twice",
      () => [
        ["1", members()[0]],
        ["7", members()[0]],
      ],
      /server 1 has the address .* too/,
    ],
    [
      "swapped addresses",
      () => [
        ["1", members()[1]],
        ["2", members()[0]],
      ],
      /server 2 answers there/,
    ],
    ["a moved member that is not there", async () => [["1", `127.0.0.1:${await freePort()}`]], /connection refused/],
  ])("a membership with %s", async (_, list, message) => {
    const client = ownClient(cluster.addresses);
    const servers = (await list()).map(([id, addresses]) => ({ id, addresses }));
    const { id } = await client.getMembership();
    expect(await refusal(() => client.setMembership(id, servers).then(() => "accepted", String))).toMatch(message);
  });
});

test("another server's folder is refused at start", async () => {
  const [first, second] = [await spareServer(1), await spareServer(2)];
  await first.bootstrap();
  fs.cpSync(first.storageFolder, second.storageFolder, { recursive: true });
  expect(await complaint("logcabind", ["-c", second.configFile])).toContain(
    "is the storage of server 1, not of server 2",
  );
});

test.each(["given another cluster's folder", "wiped and bootstrapped"])(
  "a member that is %s serves nobody, and says why",
  async (mistake) => {
    const cluster = await ownCluster();
    const [victim] = await followersOf(cluster);
    const foreign = await spareServer(Number(victim.id));
    await foreign.bootstrap();
    await victim.stop();
    fs.rmSync(victim.storageFolder, { recursive: true });
    if (mistake === "wiped and bootstrapped") await victim.bootstrap();
    else fs.cpSync(foreign.storageFolder, victim.storageFolder, { recursive: true });
    await victim.start();
    const client = ownClient(cluster.servers.filter((server) => server !== victim).map(({ address }) => address));
    await client.write("/ours", "");
    await expect.poll(() => logOf(victim)).toContain("holds the data of another cluster");
    await expect
      .poll(() => cluster.servers.filter((server) => logOf(server).includes("another cluster (")).length)
      .toBeGreaterThan(1);
    expect(await output("logcabin", ["-c", cluster.addresses, "status"])).toContain("it holds another cluster's data");
    // A client that is given every address must not be served the stranger's tree.
    for (let tries = 0; tries < 10; tries++) expect(await ownClient(cluster.addresses).list("/")).toEqual(["ours"]);
  },
);

test("a wiped member stays up, says so, counts for nothing, and returns through one reconfiguration", async () => {
  const cluster = await ownCluster();
  const client = cluster.client();
  await client.write("/kept", "1");
  const [wiped, other] = await followersOf(cluster);
  await wiped.stop();
  fs.rmSync(wiped.storageFolder, { recursive: true });
  await wiped.start();
  await expect.poll(() => logOf(wiped)).toMatch(/its disk was wiped.*logcabin members add/);
  expect(await output("logcabin", ["-c", cluster.addresses, "status"])).toMatch(/storage was wiped.*no more failures/s);

  await other.stop();
  await expect
    .poll(async () => (await run("logcabin", ["-c", cluster.addresses, "status"])).stdout)
    .toContain("No leader");
  await expect(client.write("/kept", "2", { timeoutMs: 2500 })).rejects.toMatchObject({ name: "TimeoutError" });
  expect(await raftStats(client, wiped)).toMatchObject({ currentTerm: 0, lastLogIndex: 0 });

  await other.start();
  await output("logcabin-reconfigure", ["-c", cluster.addresses, "set", ...cluster.addresses.split(",")]);
  await other.stop();
  await client.write("/kept", "3", { condition: { path: "/kept", contents: "1" } });
});
