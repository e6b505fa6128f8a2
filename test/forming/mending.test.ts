import fs from "node:fs";
import { expect, test } from "vitest";
import { peer } from "../../src/protocol/generated/messages.js";
import { PeerOp, RpcStatus, Service } from "../../src/protocol/services.js";
import { encode } from "../../src/protocol/values.js";
import { freePort } from "../../src/testing/free-port.js";
import { addressesOf, startAll } from "../../src/testing/local-cluster.js";
import { copyOf, putBack, SETTINGS, startAnew, status, statusAt, untilKnown } from "../lineage/support.js";
import { Authority, contentsOf, flagsOf } from "../support/authority.js";
import { logOf, ownClient, scratchFolder, spareServer } from "../support/clusters.js";
import { enter, expectWhole } from "../support/operator.js";
import { output } from "../support/programs.js";
import { rawConnection, secureServer } from "../support/secure-servers.js";
import { lacks } from "../support/tools.js";
import { configure, damage, formedCluster, keepWriting, untilReadmitted, untilSays, wipe } from "./support.js";

test("a wiped, damaged or rolled-back server returns in its role, with no command and no failed call", async () => {
  const { servers, client } = await formedCluster();
  const observer = await spareServer(10, { ...SETTINGS, initialMembers: addressesOf(servers) });
  await observer.start();
  await enter(`logcabin members add --observer ${observer.address}`, addressesOf(servers));
  const stopWriting = keepWriting(client);
  const cases = [
    [servers[0], wipe],
    [servers[1], damage],
    [observer, wipe],
    [observer, damage],
  ] as const;
  for (const [server, spoil] of cases) {
    await server.stop("SIGKILL");
    spoil(server);
    await server.start();
    await untilReadmitted(server);
  }
  expect(fs.existsSync(`${servers[1].storageFolder}.damaged/identity.json`)).toBe(true);
  expect((await status(servers)).stdout).toContain(`is kept in ${servers[1].storageFolder}.damaged`);

  const [witness, , rolledBack] = servers;
  await untilKnown([witness], rolledBack.id, 1);
  await rolledBack.stop();
  const copy = copyOf(rolledBack);
  await startAnew(rolledBack, servers.slice(0, 2), client);
  await rolledBack.stop();
  putBack(copy, rolledBack);
  await rolledBack.start();
  await expect.poll(() => logOf(rolledBack)).toContain("with a new storage id");
  await untilReadmitted(rolledBack);
  await stopWriting();
  await expectWhole({ servers, observers: [observer] });
});

test("a disk that keeps failing ends in an alarm, with every folder kept, until they are taken away", async () => {
  const { servers } = await formedCluster();
  const [, , failing] = servers;
  const httpAddress = `127.0.0.1:${await freePort()}`;
  configure(failing, { httpAddress });
  await untilReadmitted(failing);
  for (let round = 1; round <= 4; round++) {
    await failing.stop();
    damage(failing);
    await failing.start();
    if (round < 4) await untilReadmitted(failing);
  }
  await untilSays(failing, "The disk keeps failing: 3 damaged folders are set aside already");
  const metrics = await (await fetch(`http://${httpAddress}/metrics`)).text();
  expect(metrics).toMatch(/^logcabin_storage_damaged 1$/m);
  expect(metrics).toMatch(/^logcabin_damaged_folders 3$/m);
  expect((await status(servers)).stdout).toMatch(/keeps failing.*can take no more failures/s);

  for (const suffix of ["", "-2", "-3"]) fs.renameSync(`${failing.storageFolder}.damaged${suffix}`, scratchFolder());
  await untilReadmitted(failing);
  await expectWhole({ servers, observers: [] });
});

test("a blank server does not take the place of a member that is running elsewhere, nor any place without the key", async () => {
  const { servers } = await formedCluster();
  const [, , member] = servers;
  await expectWhole({ servers, observers: [] });
  await member.stop();
  const moved = await spareServer(3, SETTINGS);
  putBack(member.storageFolder, moved);
  await moved.start();
  await expect.poll(() => servers.map(logOf).join()).toContain("server 3 has moved");
  wipe(member);
  await member.start();
  await untilSays(member, "to admit it");
  await expect.poll(async () => (await statusAt(moved))?.leaderId.toString()).not.toBe("0");
  await moved.stop();
  await untilReadmitted(member);

  await member.stop();
  wipe(member);
  configure(member, { serverId: 3, initialMembers: "" });
  await member.start();
  await expect.poll(async () => (await status(servers)).stdout).toContain("readmit it with: logcabin members add");
});

test.skipIf(lacks("openssl"))(
  "with TLS, a cluster forms and mends itself, and only a peer has a say in that",
  async () => {
    const authority = new Authority(scratchFolder(), "root");
    const servers = await Promise.all(
      [1, 2, 3].map((id) => secureServer(id, authority.issue("peer", `server${id}`), undefined, SETTINGS)),
    );
    for (const server of servers) configure(server, { initialMembers: addressesOf(servers) });
    const admin = authority.issue("admin", "ops");
    await startAll(servers);
    await ownClient(addressesOf(servers), { tls: contentsOf(admin) }).write("/kept", "yes");
    for (const server of servers) await expect.poll(() => server.get("/readyz")).toBe("ok\n");
    const offer = encode(peer.Hello, { serverId: "1", storageId: "any", leading: true, offeredTo: "2/any" });
    const asAdmin = await rawConnection(servers[1].address, admin);
    expect((await asAdmin.request(Service.peer, PeerOp.hello, offer)).status).toBe(RpcStatus.serviceError);
    await servers[1].stop();
    damage(servers[1]);
    await servers[1].start();
    await expect.poll(() => servers[1].get("/readyz").catch(String)).toBe("ok\n");
    const onlyThere = ["--cluster", servers[1].address, ...flagsOf(admin), "--stale"];
    expect(await output("logcabin", [...onlyThere, "read", "/kept"])).toContain("yes");
    const counts = await Promise.all([servers[0], servers[2]].map((server) => server.metric("readmissions_total")));
    expect(counts.sort()).toEqual([0, 1]);
  },
);
