import fs from "node:fs";
import { describe, expect, test } from "vitest";
import type { Client } from "../../src/client/index.js";
import { loadBackup } from "../../src/server/offline/load-backup.js";
import { freePort } from "../../src/testing/free-port.js";
import type { LocalServer, TestCluster } from "../../src/testing/index.js";
import { commandIn, statusAt } from "../lineage/support.js";
import { followersOf, logOf, ownClient, ownCluster, scratchFolder, sharedCluster } from "../support/clusters.js";
import { metricOf } from "../support/metrics.js";
import { documented, enter, expectWhole, moveFolderAway } from "../support/operator.js";
import {
  checksAt,
  fillPage,
  keepWriting,
  logcabin,
  takeSnapshot,
  untilOutcome,
  untilReloaded,
  useFaultyMemory,
} from "./support.js";

useFaultyMemory();

function evidenceOf({ storageFolder }: LocalServer) {
  return fs
    .readdirSync(`${storageFolder}/evidence`)
    .sort()
    .map((name) => `${storageFolder}/evidence/${name}`);
}

describe("with three voters and an observer", () => {
  const cluster = sharedCluster();
  const reloadsOf = async (server: LocalServer) => (await checksAt(server))?.reloads ?? 0;

  test("verify finds nothing under load, twice at once, and with values larger than a chunk", async () => {
    const client = ownClient(cluster.addresses);
    await fillPage(client);
    await client.write("/a-large-one", Buffer.alloc(1_000_000, 1));
    const stop = keepWriting(client);
    const [text, json] = await Promise.all([logcabin(cluster, "verify"), logcabin(cluster, "verify", "--json")]);
    await stop();
    expect([text.status, json.status], text.stderr + json.stderr).toEqual([0, 0]);
    expect(text.stdout).toMatch(/^Compared 4 members at revision \d{16}: nothing differs.\n$/);
    expect(JSON.parse(json.stdout)).toMatchObject({ ok: true, members: Array(4).fill({ outcome: "agrees" }) });
    const checks = {
      outcome: "ok",
      agreedRevision: expect.any(Number),
      stateCheckedAt: expect.any(String),
      reloads: 0,
    };
    await expect
      .poll(async () => JSON.parse((await logcabin(cluster, "status", "--json")).stdout))
      .toMatchObject({ members: Array(4).fill({ checks }) });
  });

  test.each(["follower", "leader", "observer"])(
    "the %s stores another value and reloads, and no call fails",
    async (role) => {
      const client = ownClient(cluster.addresses);
      const [follower] = await followersOf(cluster);
      const victim = { follower, leader: await cluster.leader(), observer: cluster.observers[0] }[role] as LocalServer;
      const reloads = await reloadsOf(victim);
      const stop = keepWriting(client);
      const value = `miswrite-on-${victim.id} ${role}`;
      await client.write("/d/victim", value);
      await untilReloaded(victim, reloads + 1);
      await stop();
      expect(await cluster.leader()).not.toBe(victim);
      expect((await logcabin(cluster, "verify")).status).toBe(0);
      const { machine } = await loadBackup(evidenceOf(victim).at(-1) as string);
      expect(machine.state.tree.read(["d", "victim"])).toMatchObject({ contents: `X${value.slice(1)}` });
    },
  );

  test("verify names a member that loaded its snapshot wrongly, and the paths, and the member reloads", async () => {
    const client = ownClient(cluster.addresses);
    const [victim] = await followersOf(cluster);
    await victim.stop();
    const absent = await logcabin(cluster, "--detailed-exit-codes", "verify");
    expect([absent.status, absent.stdout]).toEqual([69, expect.stringContaining(`${victim.address} gave no answer`)]);
    await victim.start();
    await client.write("/d/\u001b[1m", `misload-on-${victim.id} one`);
    await takeSnapshot(victim, (await client.put("/z", `misload-on-${victim.id} two`)).revision);
    await victim.stop();
    await victim.start();
    const { status, stdout, stderr } = await logcabin(cluster, "verify");
    expect(stdout.replace(/from server \d/, "from another")).toBe(
      `Server ${victim.id} at ${victim.address} differs from another:\n  /z (differs)\n  /d/\\x1b[1m (differs)\n`,
    );
    expect([status, stderr]).toEqual([1, expect.stringContaining("A majority of the voters agrees")]);
    await untilReloaded(victim, 1);
    expect((await logcabin(cluster, "verify")).status).toBe(0);
  });

  test("a leader gives no backup of a rotten file, and reloads", async () => {
    const leader = await cluster.leader();
    const reloads = await reloadsOf(leader);
    await ownClient(cluster.addresses).write("/d/victim", `rot-on-${leader.id} in a backup`);
    const file = `${scratchFolder()}/backup`;
    const { status, stderr } = await logcabin(cluster, "backup", file);
    expect([status, stderr, fs.existsSync(file)]).toEqual([1, expect.stringContaining("state is wrong"), false]);
    await untilReloaded(leader, reloads + 1);
    expect(logOf(leader)).toContain("no longer match their checksums (/d/victim)");
    expect((await logcabin(cluster, "backup", file)).status).toBe(0);
  });
});

test("a lone server finds rot by itself and replays its log, until it gives up and is restarted", async () => {
  const httpAddress = `127.0.0.1:${await freePort()}`;
  const cluster = await ownCluster({
    size: 1,
    bootstrapped: true,
    settings: { selfCheckIntervalMilliseconds: 100, httpAddress },
  });
  const [server] = cluster.servers;
  const client = cluster.client();
  await fillPage(client);
  for (let count = 1; count <= 3; count++) {
    await client.write("/d/victim", `rot-on-1 ${count}`);
    await untilReloaded(server, count);
    expect(await client.readText("/d/victim")).toBe(`rot-on-1 ${count}`);
  }
  await takeSnapshot(server, (await client.put("/d/victim", "sound")).revision);
  await client.write("/d/victim", "rot-on-1 4");
  await untilOutcome(server, "givenUp");
  const { status, stdout } = await logcabin(cluster, "status");
  expect([status, stdout]).toEqual([1, expect.stringMatching(/its state is wrong, and stays so.*restart the server/s)]);
  const metrics = ["state_wrong", "state_given_up", 'state_faults_total{cause="rot"}', "state_reloads_total"];
  expect(await Promise.all(metrics.map((name) => metricOf(httpAddress, `logcabin_${name}`)))).toEqual([1, 1, 4, 3]);
  expect((await fetch(`http://${httpAddress}/readyz`)).status).toBe(503);
  await expect(client.read("/d/victim", { stale: true, timeoutMs: 300 })).rejects.toThrow();
  expect(evidenceOf(server)).toHaveLength(3);

  await server.stop();
  await server.start();
  expect(await client.readText("/d/victim")).toBe("rot-on-1 4");
});

/** New members are confirmed by a scan. While it runs, a write misses its page, or is found by its own checksum. */
async function untilConfirmed({ servers }: TestCluster) {
  for (const server of servers)
    await expect.poll(async () => Number((await checksAt(server))?.stateCheckedAt)).toBeGreaterThan(0);
}

async function leaveOnlyDigestsApart(client: Client, wrong: LocalServer) {
  await fillPage(client);
  await client.write("/d/victim", `miswrite-on-${wrong.id} `);
  await client.write("/d/victim", "overwritten");
}

test("two voters that differ only raise an alarm, whose remedy ends it", async () => {
  const cluster = await ownCluster({ size: 2 });
  await untilConfirmed(cluster);
  const client = cluster.client();
  const [[sound], wrong] = [await followersOf(cluster), await cluster.leader()];
  await leaveOnlyDigestsApart(client, wrong);
  for (const server of cluster.servers) await untilOutcome(server, "disputed");
  await client.write("/still", "serving");
  const status = await logcabin(cluster, "status");
  expect([status.status, status.stdout]).toEqual([1, expect.stringContaining("yes, but its state is in dispute")]);
  expect((await logcabin(cluster, "backup", `${scratchFolder()}/backup`)).stderr).toContain("in dispute");
  const verify = await logcabin(cluster, "verify");
  expect([verify.stdout, verify.stderr]).toEqual([
    expect.stringContaining("its digests"),
    expect.stringContaining("No state has a majority"),
  ]);

  const [warning] = (await statusAt(wrong))?.warnings ?? [];
  await enter(commandIn(warning, "logcabin members remove"), cluster.addresses);
  await wrong.stop();
  moveFolderAway(wrong);
  await enter(commandIn(warning, "logcabin verify"), cluster.addresses);
  await untilOutcome(sound, "ok");
  await wrong.start();
  await enter(`logcabin members add ${wrong.address}`, cluster.addresses);
  await expectWhole(cluster);
  expect((await logcabin(cluster, "verify")).status).toBe(0);
});

test("a voter that is too far behind to settle a dispute can be removed, as the manual says", async () => {
  const cluster = await ownCluster();
  await untilConfirmed(cluster);
  const client = cluster.client();
  const [[sound, behind], wrong] = [await followersOf(cluster), await cluster.leader()];
  await behind.stop();
  let revision = 0;
  for (let count = 0; count < 12; count++) ({ revision } = await client.put("/large", Buffer.alloc(1_000_000, count)));
  for (const server of [sound, wrong]) await takeSnapshot(server, revision);
  await leaveOnlyDigestsApart(client, wrong);
  for (const server of [sound, wrong]) await untilOutcome(server, "disputed");
  for (const server of [sound, wrong]) await takeSnapshot(server, 0);
  await behind.start();

  for (const { id } of [behind, wrong])
    await enter(documented("logcabin members remove 2").replace("2", id), cluster.addresses);
  await enter("logcabin verify", cluster.addresses);
  await untilOutcome(sound, "ok");
  expect(await client.read("/large")).toEqual(Buffer.alloc(1_000_000, 11));
});

test("rot is found while the version is held back", async () => {
  const settings = { selfCheckIntervalMilliseconds: 100, holdStateMachineVersion: 3 };
  const cluster = await ownCluster({ size: 1, bootstrapped: true, settings });
  const client = cluster.client();
  await fillPage(client);
  await client.write("/d/victim", "rot-on-1 held");
  await untilReloaded(cluster.servers[0], 1);
  expect(await client.readText("/d/victim")).toBe("rot-on-1 held");
});
