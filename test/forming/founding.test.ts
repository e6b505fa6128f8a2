import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { addressesOf, startAll } from "../../src/testing/local-cluster.js";
import { commandIn, daemon, expectNoneAccused, SETTINGS, status, stopAll } from "../lineage/support.js";
import { ownClient, scratchFolder, spareServer } from "../support/clusters.js";
import { documented, enter, expectWhole } from "../support/operator.js";
import { output } from "../support/programs.js";
import {
  clusterIdsOf,
  configure,
  damage,
  formedCluster,
  keepWriting,
  listedServers,
  untilReadmitted,
  untilSays,
  wipe,
} from "./support.js";

test("blank servers wait for each other and for one list, say so, and then form one cluster", async () => {
  const servers = await listedServers();
  const [first, second, third] = servers;
  await startAll([third, second]);
  await untilSays(third, `waiting for ${first.address}, which does not answer`);
  const report = await status(servers);
  expect(report).toMatchObject({ status: 1, stdout: expect.stringContaining(`waiting for ${first.address}`) });
  expect(report.stdout).not.toContain("bootstrapped");

  configure(first, { initialMembers: addressesOf([first, third, second]) });
  await first.start();
  await untilSays(first, "give all the same list in the same order, and restart them");
  expect(await clusterIdsOf(servers)).toEqual(["", "", ""]);

  await first.stop();
  configure(first, { initialMembers: addressesOf(servers) });
  await first.start();
  await expectWhole({ servers, observers: [] });
  expectNoneAccused(servers);
});

test("a list of one founds a cluster, which the list does not change afterwards", async () => {
  const [only] = await listedServers(1);
  await only.start();
  const added = await spareServer(7, { ...SETTINGS, initialMembers: only.address });
  await expectWhole({ servers: [only], observers: [] });
  await added.start();
  await enter(commandIn(await untilSays(added, "to admit it"), "logcabin members add"), only.address);
  await stopAll([only, added]);
  configure(only, { initialMembers: `${only.address},${only.address},nowhere.invalid` });
  await startAll([only, added]);
  await expectWhole({ servers: [only, added], observers: [] });
});

test("reordering the list, and rotating the addresses, lose nothing", async () => {
  const { servers, client } = await formedCluster();
  await expectWhole({ servers, observers: [] });
  const stopWriting = keepWriting(ownClient(addressesOf(servers), { timeoutMs: 60_000 }));
  await stopAll(servers);
  for (const server of servers) configure(server, { initialMembers: addressesOf(servers.toReversed()) });
  await startAll(servers);
  await expectWhole({ servers, observers: [] });

  await servers[0].stop();
  wipe(servers[0]);
  await servers[0].start();
  await untilSays(servers[0], "Set serverId to the id that `logcabin status` shows for this address");
  await servers[0].stop();
  configure(servers[0], { serverId: 1 });
  await servers[0].start();
  await untilReadmitted(servers[0]);

  await stopAll(servers);
  const rotated = servers.map(({ id }, at) => ({ id, address: servers[(at + 1) % 3].address }));
  for (const [at, server] of servers.entries()) configure(server, { listenAddresses: rotated[at].address });
  await startAll(servers);
  await enter(`logcabin members relocate ${servers.map(({ address }) => address).join(" ")}`, addressesOf(servers));
  await expectWhole({ servers: rotated, observers: [] });
  await stopWriting();
  expect(await client.readText("/kept")).toBe("yes");
});

test("no cluster is founded beside data, whether whole, damaged or set aside, and the manual's restore works", async () => {
  const { servers, client } = await formedCluster();
  const [first, second, third] = servers;
  await expectWhole({ servers, observers: [] });
  const backup = `${scratchFolder()}/cluster.backup`;
  await output("logcabin", ["--cluster", addressesOf(servers), "backup", backup]);
  await stopAll(servers);
  for (const server of [first, second]) wipe(server);
  await startAll(servers);
  await untilSays(first, `the cluster at ${third.address} to get a leader`);

  await third.stop();
  damage(third);
  await third.start();
  await untilSays(first, `${third.address}, whose storage is damaged`);
  await untilSays(third, "It is left as it is until a leader with a majority offers");
  expect(fs.readdirSync(path.dirname(third.storageFolder))).not.toContain("server3.damaged");

  await third.stop();
  documented("mv server1 server1.old");
  fs.renameSync(third.storageFolder, `${third.storageFolder}.old`);
  await third.start();
  await untilSays(first, `${third.storageFolder}.old holds a server's data`);
  expect(await clusterIdsOf(servers)).toEqual(["", "", ""]);

  const stopWriting = keepWriting(ownClient(addressesOf(servers), { timeoutMs: 60_000 }));
  await first.stop();
  await daemon(first, "--restore", backup);
  await first.start();
  await enter(documented("logcabin members add host2 host3"), first.address, {
    host2: second.address,
    host3: third.address,
  });
  await expectWhole({ servers, observers: [] });
  await stopWriting();
  expect(await client.readText("/kept")).toBe("yes");
});

test("no cluster is founded while a member that is not listed is calling, until it is stopped", async () => {
  const servers = await listedServers(2);
  const observer = await spareServer(10, SETTINGS);
  await startAll([...servers, observer]);
  await enter(`logcabin members add --observer ${observer.address}`, addressesOf(servers));
  await stopAll(servers);
  for (const server of servers) wipe(server);
  const old = path.join(path.dirname(servers[1].storageFolder), "old");
  fs.cpSync(observer.storageFolder, old, { recursive: true });
  fs.writeFileSync(`${old}/durable-mark`, "damaged");
  await startAll(servers);
  await untilSays(servers[0], `${observer.address} has called for a cluster that exists`);
  await untilSays(servers[0], "move that out of storagePath");
  await observer.stop();
  await untilSays(servers[0], "stop it and then restart this one");
  await stopAll(servers);
  await startAll(servers);
  await untilSays(servers[0], `${old} holds`);
  fs.rmSync(old, { recursive: true });
  expect(await ownClient(addressesOf(servers)).list("/")).toEqual([]);
});
