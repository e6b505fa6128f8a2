import fs from "node:fs";
import { expect, it } from "vitest";
import { InvalidArgumentError } from "../../src/client/index.js";
import { startTestCluster } from "../../src/testing/index.js";

it.each([
  [{ Size: 1 }, "did you mean size?"],
  [{ setting: {} }, "did you mean settings?"],
  [{ nodes: 5 }, "the keys here are size, settings, clientOptions"],
  [{ timeoutMs: 5 }, '"timeoutMs" has no meaning'],
  [{ electionTimeoutMilliseconds: 50 }, '"electionTimeoutMilliseconds" has no meaning'],
  [{ settings: { electionTimeoutMs: 50 } }, "did you mean electionTimeoutMilliseconds?"],
  [{ settings: "a = b" }, "settings must be an object"],
  [{ clientOptions: { timeout: 5 } }, "did you mean timeoutMs?"],
  [{ size: 0 }, "size must be from 1"],
  [1, "must be an object"],
])("refuses %j", async (options, complaint) => {
  const error = await startTestCluster(options).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(InvalidArgumentError);
  expect(error.message).toContain(complaint);
});

it("lets a caller's own keys through, and stops at the end of an `await using` block", async () => {
  const use = async () => {
    await using cluster = await startTestCluster({ size: 1, label: "mine", settings: { SNAPSHOTRATIO: 2 } });
    expect(cluster.servers[0].pid).toBeDefined();
    return cluster.servers[0];
  };
  const server = await use();
  expect(server.pid).toBeUndefined();
  expect(fs.existsSync(server.storageFolder)).toBe(false);
});
