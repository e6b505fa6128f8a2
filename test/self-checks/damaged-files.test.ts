import fs from "node:fs";
import { describe, expect, test, vi } from "vitest";
import type { LocalServer } from "../../src/testing/index.js";
import { commandIn, expectNoneAccused, statusAt } from "../lineage/support.js";
import { followersOf, logOf, ownClient, ownCluster, scratchFolder, sharedCluster } from "../support/clusters.js";
import { enter } from "../support/operator.js";
import { checksAt, logcabin, takeSnapshot, untilOutcome } from "./support.js";

const SETTINGS = { selfCheckIntervalMilliseconds: 100 };
const MARKER = "a value to look for";

/** Changes the marker in place, in a file whose path matches. Returns that file, if there was one. */
function spoil({ storageFolder }: LocalServer, pattern: RegExp, marker = MARKER) {
  return fs.readdirSync(storageFolder, { recursive: true, encoding: "utf8" }).find((name) => {
    if (!pattern.test(name)) return false;
    try {
      const file = fs.openSync(`${storageFolder}/${name}`, "r+");
      const at = fs.readFileSync(file).indexOf(marker);
      if (at >= 0) fs.writeSync(file, "X", at);
      fs.closeSync(file);
      return at >= 0;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === "ENOENT") return false;
      throw error;
    }
  });
}

/** LevelDB may retire a file before it is next looked at. Nothing is then left to find, so another is marked and spoilt. */
async function expectMended(server: LocalServer, pattern: RegExp, mark: () => Promise<unknown>) {
  const before = logOf(server).length;
  const news = () => logOf(server).slice(before);
  const isFound = () => news().includes("its storage is damaged");
  while (!isFound()) {
    await mark();
    const name = await vi.waitUntil(() => spoil(server, pattern), 30_000);
    await expect.poll(() => isFound() || !fs.existsSync(`${server.storageFolder}/${name}`)).toBe(true);
  }
  await expect.poll(news).toContain("the storage is whole again");
  // A start checks everything.
  await server.stop("SIGKILL");
  await server.start();
}

/** More than LevelDB keeps in its journal. */
async function fillTable(addresses: string) {
  const client = ownClient(addresses);
  for (let count = 0; count < 4; count++) {
    // These fail, so they stay out of the state, which would take long to check.
    await expect(client.write("/absent/large", MARKER.padEnd(900_000))).rejects.toThrow("does not exist");
  }
}

describe("with three voters", () => {
  const cluster = sharedCluster({ observers: 0, settings: { ...SETTINGS, snapshotMinLogSize: 6_000_000 } });

  test("nobody is accused while logs are written and compacted", async () => {
    const client = ownClient(cluster.addresses);
    const startedAt = Date.now();
    const hasPassed = async (server: LocalServer) => {
      const checks = await checksAt(server);
      const passedAt = Math.min(Number(checks?.diskCheckedAt), Number(checks?.stateCheckedAt));
      return passedAt > startedAt && logOf(server).split("snapshot written").length > 3;
    };
    for (let count = 0; (await Promise.all(cluster.servers.map(hasPassed))).includes(false); count++) {
      await Promise.allSettled([client.write(`/f${count % 50}`, "v"), client.write("/absent/f", "v".repeat(200_000))]);
    }
    expectNoneAccused(cluster.servers);
  });

  test.each([
    ["snapshot", /^snapshots.*\.(ldb|log)$/],
    ["journal", /^raft-log.*\.log$/],
    ["table", /^raft-log.*\.ldb$/],
  ])("a damaged %s is written afresh from memory", async (kind, pattern) => {
    const client = ownClient(cluster.addresses);
    const [server] = await followersOf(cluster);
    await expectMended(server, pattern, async () => {
      await takeSnapshot(server, (await client.put("/marked", MARKER)).revision);
      if (kind === "journal") await client.write("/marked", MARKER);
      if (kind === "table") await fillTable(cluster.addresses);
    });
    expect((await logcabin(cluster, "verify")).status).toBe(0);
  });
});

test("a lone server mends its snapshot while idle, and only warns of a table that LevelDB might die of", async () => {
  const cluster = await ownCluster({ size: 1, settings: SETTINGS });
  const [server] = cluster.servers;
  const mark = async () => takeSnapshot(server, (await cluster.client().put("/marked", MARKER)).revision);
  await expectMended(server, /^snapshots.*\.(ldb|log)$/, mark);

  await fillTable(cluster.addresses);
  await expect.poll(() => spoil(server, /^raft-log.*\.ldb$/)).toBeDefined();
  await untilOutcome(server, "damaged");
  const [warning] = (await statusAt(server))?.warnings ?? [];
  expect(warning).toMatch(/raft-log.*fails its checksum.*would not start again/);
  expect((await logcabin(cluster, "status")).stdout).toContain("yes, but its storage is damaged");
  await enter(commandIn(warning, "logcabin backup"), cluster.addresses, { FILE: `${scratchFolder()}/backup` });
});

test("a durable mark that was removed is an alarm", async () => {
  const [server] = (await ownCluster({ size: 1, settings: SETTINGS })).servers;
  fs.rmSync(`${server.storageFolder}/durable-mark`);
  await untilOutcome(server, "damaged");
  expect((await statusAt(server))?.warnings).toEqual([expect.stringContaining("durable-mark is missing")]);
});
