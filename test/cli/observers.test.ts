import fs from "node:fs";
import { expect, test } from "vitest";
import { freePort } from "../../src/testing/free-port.js";
import { ownClient, spareServer } from "../support/clusters.js";
import { metricOf } from "../support/metrics.js";
import { complaint, output, run } from "../support/programs.js";

/** Server 1 votes, server 2 observes, and server 3 is no member. */
async function observedCluster() {
  const httpAddress = `127.0.0.1:${await freePort()}`;
  const servers = [await spareServer(1, { httpAddress }), await spareServer(2), await spareServer(3)];
  await servers[0].bootstrap();
  await Promise.all(servers.map((server) => server.start()));
  const addresses = servers.map(({ address }) => address).join();
  const flags = ["-c", addresses];
  const logcabin = (...args: string[]) => output("logcabin", [...flags, ...args]);
  const client = ownClient(addresses);
  const roster = async () => {
    const { servers, observers } = await client.getMembership();
    return [servers, observers].map((list) => String(list.map(({ id }) => id).sort()));
  };
  const table = await logcabin("members", "add", "--observer", servers[1].address);
  return { servers, httpAddress, flags, logcabin, client, roster, table };
}

test("an observer shows as one, and the cluster neither needs it nor can go on with it alone", async () => {
  const { servers, httpAddress, flags, logcabin, client, table } = await observedCluster();
  const [voter, observer] = servers;
  expect(table).toMatch(/^ID +ADDRESS +ROLE\n1 +\S+ +voter\n2 +\S+ +observer\n$/);
  expect(JSON.parse(await logcabin("--json", "members", "list"))).toEqual({
    members: [{ id: "1", addresses: voter.address }],
    observers: [{ id: "2", addresses: observer.address }],
  });
  const roles = async () => JSON.parse(await logcabin("--json", "status")).members.map(({ role }) => role);
  await expect.poll(roles).toEqual(["leader", "observer"]);
  const series = ["members", "observers", 'observer_up{observer="2"}', 'peer_up{peer="2"}'];
  const metrics = () => Promise.all(series.map((name) => metricOf(httpAddress, `logcabin_${name}`)));
  await expect.poll(metrics).toEqual([1, 1, 1, Number.NaN]);

  await observer.stop("SIGKILL");
  const { revision } = await client.put("/app/flag", "on", { parents: true });
  await expect.poll(metrics).toEqual([1, 1, 0, Number.NaN]);
  expect(await roles()).toEqual(["leader", "observer"]);

  await observer.start();
  await expect
    .poll(async () => JSON.parse(await logcabin("--json", "status")).members[1].commitIndex)
    .toBeGreaterThanOrEqual(revision);
  await voter.stop("SIGKILL");
  await expect(client.write("/app/flag", "off", { timeoutMs: 2000 })).rejects.toMatchObject({ name: "TimeoutError" });
  const stale = await run("logcabin", [...flags, "--stale", "--dir", "/app", "read", "flag"]);
  expect(stale).toMatchObject({ status: 0, stdout: "on\n", stderr: expect.stringMatching(/as of revision \d+/) });
  expect(await logcabin("--stale", "ls", "/app")).toBe("flag\n");
  expect(await logcabin("--stale", "dump", "/app")).toBe("/app/\n/app/flag: \n    on\n");
  expect(await logcabin("--stale", "export")).toContain('"contents":"on"');
  expect(await complaint("logcabin", [...flags, "--stale", "-t", "100ms", "write", "/a", ""])).toContain(
    "--stale has no effect on write",
  );
});

test("voters and observers change places, the leader too, and LogCabin's calls leave observers alone", async () => {
  const { servers, flags, logcabin, client, roster } = await observedCluster();
  const [first, second, third] = servers;
  const refusal = (...args: string[]) => complaint("logcabin", [...flags, ...args]);
  expect(await refusal("members", "add", second.address)).toContain("already an observer; use `members promote 2`");
  expect(await refusal("members", "demote", "1")).toContain("at least one server that votes");
  expect(await refusal("transfer", "2")).toContain("observer");

  const printed = await output("logcabin-reconfigure", [...flags, "set", first.address, third.address]);
  expect(printed).not.toContain(second.address);
  expect(await roster()).toEqual(["1,3", "2"]);
  await logcabin("members", "promote", "2");
  expect(await roster()).toEqual(["1,2,3", ""]);

  await expect.poll(() => client.transferLeadership("1")).toBe("1");
  await logcabin("members", "demote", "1");
  expect(await roster()).toEqual(["2,3", "1"]);
  await expect.poll(async () => JSON.parse(await logcabin("--json", "status")).members[0].role).toBe("observer");

  await first.stop("SIGKILL");
  expect(await output("logcabind", ["-c", first.configFile, "--inspect"])).toContain(`1 (${first.address}, observer)`);
  fs.rmSync(first.storageFolder, { recursive: true });
  await first.start();
  await expect.poll(() => logcabin("status")).toContain(`members add --observer ${first.address}`);
  await logcabin("members", "add", "--observer", first.address);
  expect(await logcabin("status")).not.toContain("wiped");

  await first.stop("SIGKILL");
  await logcabin("members", "remove", "1");
  expect(await roster()).toEqual(["2,3", ""]);
});
