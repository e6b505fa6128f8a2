import { expect, onTestFinished, test } from "vitest";
import { addressesOf, startAll } from "../../src/testing/local-cluster.js";
import { followersOf, logOf, ownClient, raftStats, scratchFolder, spareServer } from "../support/clusters.js";
import { enter, expectWhole, moveFolderAway } from "../support/operator.js";
import { complaint, output } from "../support/programs.js";
import { importReleased, lacksHistory } from "../support/released.js";
import {
  commandIn,
  daemon,
  expectNoneAccused,
  SETTINGS,
  status,
  statusAt,
  stopAll,
  untilStopped,
  watchedCluster,
} from "./support.js";

test.skipIf(lacksHistory())(
  "servers that were given up for lost stand down, also once their successor has grown",
  async () => {
    const cluster = await watchedCluster();
    const [one, two, survivor] = cluster.servers;
    const lost = [one, two, ...cluster.observers];
    const newcomers = await Promise.all([5, 6].map((id) => spareServer(id, SETTINGS)));
    const everyAddress = addressesOf([...cluster.all, ...newcomers]);
    const { Client } = await importReleased("client/index.js", "0.2.0");
    const sleeper = new Client(everyAddress);
    onTestFinished(() => sleeper.close());
    await sleeper.write("/before", "");
    await survivor.stop();
    await sleeper.write("/never-reached-the-survivor", "precious");
    await stopAll(lost);

    await daemon(survivor, "--recover");
    await startAll([survivor, ...newcomers]);
    await output("logcabin", ["-c", survivor.address, "members", "add", ...newcomers.map(({ address }) => address)]);
    const client = ownClient(everyAddress);
    await client.transferLeadership("5");
    await client.write("/after", "new");
    const { token } = await client.lock("/lock");

    await startAll(lost);
    const [problem] = await Promise.all(lost.map((server) => untilStopped(server, "succeeded")));
    expect(problem).toContain("may hold writes that the other lacks");
    for (const server of lost)
      expect(logOf(server).split("is serving on").at(-1)).not.toMatch(/now the leader|following/);
    expect(await sleeper.readText("/after")).toBe("new");
    expect((await ownClient(everyAddress).lock("/other")).token).toBeGreaterThan(token);
    expect(await status([...cluster.all, ...newcomers])).toMatchObject({
      status: 0,
      stdout: expect.stringContaining("has stood down"),
    });
    expectNoneAccused([survivor, ...newcomers]);

    await stopAll([survivor, ...lost]);
    await startAll([one, two]);
    for (const server of [one, two]) await untilStopped(server, "succeeded");
    await one.stop();
    expect(await enter(`${commandIn(problem, "logcabind --export")} -c ${one.configFile}`, "")).toContain("precious");
    moveFolderAway(one);
    await startAll([one, survivor]);
    await enter(`${commandIn(problem, "logcabin members add")} ${one.address}`, survivor.address);
    await expectWhole({ servers: [one, survivor, ...newcomers], observers: [] });
  },
);

test("a recovery or restore by mistake yields to the majority, then and at every restart", async () => {
  const cluster = await watchedCluster();
  const client = cluster.client();
  const leader = await cluster.leader();
  const [voter] = await followersOf(cluster);
  const [observer] = cluster.observers;
  const healthy = cluster.servers.filter((server) => server !== voter);
  const backup = `${scratchFolder()}/backup`;
  await output("logcabin", ["-c", cluster.addresses, "backup", backup]);
  const { currentTerm } = await raftStats(client, leader);
  const elsewhere = await spareServer(1, SETTINGS);
  await stopAll([voter, observer]);
  moveFolderAway(observer);
  await Promise.all([
    daemon(voter, "--recover"),
    daemon(observer, "--restore", backup),
    daemon(elsewhere, "--restore", backup),
  ]);

  await startAll([voter, observer, elsewhere]);
  for (const server of [voter, observer]) await untilStopped(server, "yielded");
  await ownClient(elsewhere.address).write("/test", "");
  await ownClient(addressesOf([voter, observer, leader])).write("/served", "by the majority");
  expect(await raftStats(client, leader)).toMatchObject({ currentTerm });

  await stopAll(cluster.all);
  await startAll([voter, observer]);
  await startAll(healthy);
  expect(await client.readText("/served")).toBe("by the majority");
  expect((await statusAt(elsewhere))?.stopped).toBe("");
  expectNoneAccused(healthy);

  await stopAll([voter, observer]);
  for (const server of [voter, observer]) moveFolderAway(server);
  await startAll([voter, observer]);
  await enter(
    `logcabin members add ${voter.address} && logcabin members add --observer ${observer.address}`,
    cluster.addresses,
  );
  await expectWhole(cluster);
});

test("when both sides have taken writes, both stop until a person chooses, who may choose again", async () => {
  const cluster = await watchedCluster();
  const [one, two, survivor] = cluster.servers;
  const old = [one, two, ...cluster.observers];
  expect(await complaint("logcabin", ["choose", one.address])).toContain("there is nothing to choose");
  await stopAll(cluster.all);
  await daemon(survivor, "--recover");
  await survivor.start();
  const loyal = ownClient(cluster.addresses);
  await loyal.write("/side", "new");
  await survivor.stop();
  await startAll(old);
  await ownClient(addressesOf(old)).write("/side", "old");
  await expect(loyal.read("/side", { timeoutMs: 1500 })).rejects.toThrow("timed out");

  await survivor.start();
  const [oldSays, , , newSays] = await Promise.all(
    [...old, survivor].map((server) => untilStopped(server, "contested")),
  );
  for (const problem of [oldSays, newSays])
    expect(problem).toMatch(/old one holds revisions through \d+, and the new one through \d+/);
  expect(await status(cluster.all)).toMatchObject({ status: 1, stdout: expect.stringContaining("logcabin choose") });
  await expect(ownClient(cluster.addresses).write("/side", "", { timeoutMs: 1000 })).rejects.toThrow("stopped serving");

  await enter(commandIn(newSays, "logcabin choose"), "");
  const [again] = await Promise.all(old.map((server) => untilStopped(server, "succeeded")));
  expect(await loyal.readText("/side")).toBe("new");

  await enter(commandIn(again, "logcabin choose"), "");
  await untilStopped(survivor, "yielded");
  expect(await ownClient(cluster.addresses).readText("/side")).toBe("old");
  await expect.poll(() => loyal.readText("/side").catch(String)).toBe("old");
  await survivor.stop();
  expect(await daemon(survivor, "--export")).toContain("new");
});
