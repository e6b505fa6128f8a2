import { expect, test } from "vitest";
import { addressesOf, join, type LocalServer, startAll } from "../../src/testing/local-cluster.js";
import { Authority, contentsOf, flagsOf } from "../support/authority.js";
import { logOf, ownClient, scratchFolder, spareServer } from "../support/clusters.js";
import { complaint, launch, output } from "../support/programs.js";
import { lacksHistory, releasedCommandLine } from "../support/released.js";
import { secureServer } from "../support/secure-servers.js";
import { lacks } from "../support/tools.js";
import { daemon, expectNoneAccused, SETTINGS, stopAll, untilStopped } from "./support.js";

test.skipIf(lacks("openssl"))("with TLS, old members stand down, and only an administrator chooses", async () => {
  const authority = new Authority(scratchFolder(), "root");
  const servers = await Promise.all(
    [1, 2, 3].map((id) => secureServer(id, authority.issue("peer", `server${id}`), undefined, SETTINGS)),
  );
  const [admin, writer] = [authority.issue("admin", "ops"), authority.issue("read-write", "app")];
  const [one, two, survivor] = servers;
  const client = ownClient(addressesOf(servers), { tls: contentsOf(writer) });
  await one.bootstrap();
  await startAll(servers);
  await join(servers, addressesOf(servers), { tls: contentsOf(admin) });
  await client.write("/side", "old");
  await stopAll(servers);
  await daemon(survivor, "--recover");
  await survivor.start();
  await client.write("/side", "new");

  await startAll([one, two]);
  for (const server of [one, two]) await expect.poll(() => server.get("/readyz")).toContain("has stood down");
  expect(await one.metric("has_problem")).toBe(1);
  expect(await complaint("logcabin", [...flagsOf(writer), "choose", one.address])).toContain("permission denied");
  expect(await client.readText("/side")).toBe("new");
  await output("logcabin", [...flagsOf(admin), "choose", one.address]);
  await expect.poll(() => survivor.get("/readyz")).toContain("has yielded, as was chosen");
  await expect.poll(() => client.readText("/side").catch(String)).toBe("old");
});

test.skipIf(lacksHistory())(
  "a recovery by mistake yields to a leader of release 0.2.0, in the middle of an upgrade",
  async () => {
    const servers = await Promise.all([1, 2, 3].map((id) => spareServer(id, SETTINGS)));
    const [leader, upgraded, mistaken] = servers;
    const released = (server: LocalServer, ...args: string[]) =>
      launch([...releasedCommandLine("logcabind", "0.2.0"), "--config", server.configFile, ...args]);
    await released(leader, "--bootstrap").ended;
    const started = released(leader);
    await expect.poll(started.stderr).toContain("now the leader");
    await startAll([upgraded, mistaken]);
    await join(servers, leader.address);
    await mistaken.stop();
    await daemon(mistaken, "--recover");

    await mistaken.start();
    await untilStopped(mistaken, "yielded");
    await upgraded.stop();
    await upgraded.start();
    await ownClient(addressesOf(servers)).write("/served", "");
    expect(logOf(upgraded)).toContain("has given way to this one");
    expectNoneAccused([upgraded]);
  },
);
