import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { MIB } from "../../src/protocol/limits.js";
import { ownCluster, raftStats, spareServer } from "../support/clusters.js";
import { expectWhole } from "../support/operator.js";
import { complaint, output, run, start } from "../support/programs.js";

test("logcabind --export prints what logcabin export does, from a snapshot and the log, and changes nothing", async () => {
  const cluster = await ownCluster({ size: 1, observers: 1 });
  const client = cluster.client();
  const [server] = cluster.observers;
  const bytes = (text: string) => Buffer.from(text, "latin1");
  await client.write(bytes("/d/\xff/a\nb"), bytes("\0\xfe"), { parents: true });
  await client.write("/large", randomBytes(MIB));
  await Promise.all(Array.from({ length: 40 }, (_, number) => client.write(`/d/é${number}`, String(number))));
  await client.lock("/lock", { ttlMs: 600_000 });
  await expectWhole(cluster);
  const { commitIndex } = await raftStats(client, server);
  await output("logcabinctl", ["-s", server.address, "snapshot", "start"]);
  await expect
    .poll(async () => (await raftStats(client, server)).lastSnapshotIndex)
    .toBeGreaterThanOrEqual(commitIndex);
  await client.makeDirectory("/d/a/empty");
  await client.removeFile("/d/é7");
  await expectWhole(cluster);
  const live = await output("logcabin", ["-c", cluster.addresses, "export"]);

  const flags = ["--config", server.configFile];
  expect(await complaint("logcabind", [...flags, "--export"])).toContain("locked by another process");
  await server.stop("SIGKILL");
  const facts = await output("logcabind", [...flags, "--inspect"]);
  const { status, stdout, stderr } = await run("logcabind", [...flags, "--export"]);
  expect([status, stdout === live]).toEqual([0, true]);
  expect(stderr).toMatch(/through revision \d{16}.*left out 1 leased file.*exported 42 files/s);
  expect(await output("logcabind", [...flags, "--inspect"])).toBe(facts);

  const cutShort = start("logcabind", [...flags, "--export"]);
  cutShort.child.stdout.destroy();
  expect((await cutShort.ended).status).toBe(141);

  await server.start();
  await client.removeDirectory("/d");
  await output("logcabin", ["-c", cluster.addresses, "import"], { input: stdout });
  expect((await output("logcabin", ["-c", cluster.addresses, "export"])) === live).toBe(true);
  await expectWhole(cluster);
});

test("logcabind --export refuses storage that is missing or was never in a cluster", async () => {
  const server = await spareServer(1);
  const flags = ["--config", server.configFile, "--export"];
  expect(await complaint("logcabind", flags)).toContain("there is no storage");
  await server.start();
  await server.stop();
  expect(await complaint("logcabind", flags)).toContain("holds no data");
});
