import fs from "node:fs";
import { describe, expect, test } from "vitest";
import type { Client } from "../../src/client/index.js";
import { extended } from "../../src/protocol/generated/messages.js";
import { ExtendedOp, RpcStatus, Service } from "../../src/protocol/services.js";
import { EMPTY, encode } from "../../src/protocol/values.js";
import { freePort } from "../../src/testing/free-port.js";
import type { LocalServer } from "../../src/testing/index.js";
import { followersOf, ownClient, ownCluster, raftStats, spareServer } from "../support/clusters.js";
import { classicServer } from "../support/go-between.js";
import { metricOf } from "../support/metrics.js";
import { openConnection } from "../support/wire.js";

const STALE = { stale: true };

/** Three voters with metrics. The first leads. */
async function watchedCluster() {
  const servers: LocalServer[] = [];
  const ports = new Map<LocalServer, number>();
  for (const id of [1, 2, 3]) {
    const port = await freePort();
    servers.push(await spareServer(id, { httpAddress: `127.0.0.1:${port}` }));
    ports.set(servers[id - 1], port);
  }
  await servers[0].bootstrap();
  await Promise.all(servers.map((server) => server.start()));
  const addresses = servers.map(({ address }) => address).join();
  const writer = ownClient(addresses);
  const members = servers.map(({ id, address }) => ({ id, addresses: address }));
  await writer.setMembership((await writer.getMembership()).id, members);
  await writer.put("/a", "0", { idempotencyKey: "waits for state machine version 3" });
  const watchers = (server: LocalServer) => metricOf(`127.0.0.1:${ports.get(server)}`, "logcabin_watchers");
  return { servers, addresses, writer, watchers };
}

/** A follower can hear of a commit before its own copy is synced. */
async function hasStored(client: Client, server: LocalServer, revision: number) {
  const held = async () => {
    const { commitIndex, peer } = await raftStats(client, server);
    return Math.min(commitIndex, ...peer.flatMap(({ lastSyncedIndex }) => lastSyncedIndex ?? []));
  };
  await expect.poll(held).toBeGreaterThanOrEqual(revision);
}

describe('readFrom: "any"', () => {
  test("sees every write that was acknowledged before the read, whatever the kind of read", async () => {
    const { addresses, writer } = await watchedCluster();
    const reader = ownClient(addresses, { readFrom: "any" });
    const reads = [
      () => reader.readText("/a"),
      async () => String((await reader.get("/a")).contents),
      async () => String((await reader.readTree("/")).files[0].contents),
    ];
    for (let count = 1; count <= 60; count++) {
      await writer.write("/a", String(count));
      expect(await reads[count % reads.length]()).toBe(String(count));
    }
  });

  test("a watch moves when its member dies, with no gap or repeat", async () => {
    const { servers, addresses, writer, watchers } = await watchedCluster();
    const watch = await ownClient(addresses, { readFrom: "any" }).watch("/a");
    const seen: string[] = [];
    const following = async () => {
      for await (const { changes } of watch) if ("contents" in changes[0]) seen.push(String(changes[0].contents));
    };
    const followed = following();
    const counts = () => Promise.all(servers.map(watchers));
    await expect.poll(counts).toContain(1);
    const host = servers[(await counts()).indexOf(1)];
    await writer.write("/a", "1");
    await host.stop("SIGKILL");
    for (const text of ["2", "3"]) await writer.write("/a", text);
    await expect.poll(() => seen).toEqual(["1", "2", "3"]);
    watch.close();
    await followed;
  });

  test("a member that has lost its leader sends its watchers away, and serves no read", async () => {
    const { servers, writer, watchers } = await watchedCluster();
    const [first, second, third] = servers;
    const reader = ownClient(third.address, { readFrom: "any" });
    await second.stop("SIGKILL");
    const watch = await reader.watch("/a");
    await expect.poll(async () => (await watchers(first)) + (await watchers(third))).toBe(1);
    await first.stop("SIGKILL");
    await expect(reader.read("/a", { timeoutMs: 2500 })).rejects.toMatchObject({ name: "TimeoutError" });
    await expect.poll(() => watchers(third)).toBe(0);
    await second.start();
    const { revision } = await writer.put("/a", "back");
    expect((await watch.next()).value).toMatchObject({ revision });
  });

  test("a lock passes between clients that read from followers", async () => {
    const { addresses } = await watchedCluster();
    const clients = [0, 1, 2].map(() => ownClient(addresses, { readFrom: "any" }));
    const take = async (client: Client) => {
      for (let turn = 0; turn < 5; turn++) {
        await using lock = await client.lock("/lock");
        await client.write("/a", String(Number(await client.readText("/a")) + 1), { condition: lock.condition });
      }
    };
    await Promise.all(clients.map(take));
    expect(await clients[0].readText("/a")).toBe("15");
  });

  test("falls back to the leader of a C++ cluster, as a stale read does", async () => {
    const cluster = await ownCluster({ size: 1 });
    await cluster.client().write("/a", "classic");
    const reader = ownClient(await classicServer(cluster.addresses), { readFrom: "any" });
    expect([await reader.readText("/a"), await reader.readText("/a", STALE)]).toEqual(["classic", "classic"]);
  });
});

describe("stale reads", () => {
  test("are served with no leader, and after a restart, but only on request", async () => {
    const { servers, addresses, writer } = await watchedCluster();
    const { revision } = await writer.put("/config/flag", "on", { parents: true });
    const survivor = servers[2];
    await hasStored(writer, survivor, revision);
    await survivor.stop("SIGTERM");
    await Promise.all(servers.map((server) => server.stop("SIGKILL")));
    await survivor.start();

    const reader = ownClient(addresses);
    expect(await reader.get("/config/flag", STALE)).toMatchObject({ revision, contents: Buffer.from("on") });
    expect(await reader.list("/config", STALE)).toEqual(["flag"]);
    expect((await reader.readTree("/config", STALE)).revision).toBe(revision);
    await expect(reader.read("/config/flag", { timeoutMs: 300 })).rejects.toMatchObject({ name: "TimeoutError" });

    await using mirror = await reader.mirror("/config", STALE);
    expect(String(mirror.files.get("/config/flag"))).toBe("on");
    await servers[0].start();
    await writer.write("/config/flag", "off");
    await expect.poll(() => String(mirror.files.get("/config/flag"))).toBe("off");
  });

  test("never go back for one client, though another may be served what is older", async () => {
    const { servers, addresses, writer } = await watchedCluster();
    const [first, second, laggard] = servers;
    await hasStored(writer, laggard, (await writer.put("/a", "old")).revision);
    await laggard.stop("SIGTERM");
    await writer.write("/a", "new");
    await Promise.all([first, second].map((server) => server.stop("SIGKILL")));
    await laggard.start();
    expect(await ownClient(addresses).readText("/a", STALE)).toBe("old");
    await expect(writer.readText("/a", { ...STALE, timeoutMs: 500 })).rejects.toThrow("is behind what this client");
  });

  test.for(["wiped", "removed"])("are not served by a server that was %s", async (fate) => {
    const cluster = await ownCluster({ size: 3 });
    const client = cluster.client();
    const [outcast] = await followersOf(cluster);
    await hasStored(client, outcast, (await client.put("/a", "")).revision);
    await outcast.stop("SIGTERM");
    const { id, servers } = await client.getMembership();
    const others = servers.filter((server) => server.id !== outcast.id);
    if (fate === "wiped") fs.rmSync(outcast.storageFolder, { recursive: true });
    else await client.setMembership(id, others);
    await (await cluster.leader()).stop("SIGKILL");
    await outcast.start();
    const connection = await openConnection(outcast.address);
    await connection.request(Service.extended, ExtendedOp.readHere, encode(extended.ReadHere, STALE));
    // Past the time in which a server that has just started refuses anyway.
    for (const until = performance.now() + 3000; performance.now() < until; ) {
      expect((await connection.request(Service.extended, ExtendedOp.query, EMPTY)).status).toBe(RpcStatus.serviceError);
    }
  });

  test("a leftover observer does not keep a client from the cluster that replaced its own", async () => {
    const servers = [await spareServer(1), await spareServer(2), await spareServer(3)];
    const [voter] = servers;
    await voter.bootstrap();
    await Promise.all(servers.map((server) => server.start()));
    const client = ownClient(servers.map(({ address }) => address).join());
    const [first, ...observers] = servers.map(({ id, address }) => ({ id, addresses: address }));
    await client.setMembership((await client.getMembership()).id, [first], { observers });
    await client.write("/a", "old");
    await voter.stop("SIGKILL");
    fs.rmSync(voter.storageFolder, { recursive: true });
    await voter.bootstrap();
    await voter.start();
    await client.write("/a", "new");
    expect(await client.readText("/a", STALE)).toBe("new");
  });

  test("are refused for a change", async () => {
    const client = ownClient("127.0.0.1:1");
    const operations = [{ op: "removeFile", path: "/a" }] as const;
    await expect(client.transaction({ operations }, STALE)).rejects.toThrow("stale is for reads");
    await expect(client.write("/a", "", STALE as object)).rejects.toMatchObject({ name: "InvalidArgumentError" });
  });
});
