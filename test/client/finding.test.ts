// How clients and peers find a cluster whose members die, leave, move, or have names that fail slowly.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { client as messages } from "../../src/protocol/generated/messages.js";
import { EMPTY } from "../../src/protocol/values.js";
import { freePort } from "../../src/testing/free-port.js";
import { followersOf, ownClient, ownCluster, scratchFolder, spareServer } from "../support/clusters.js";
import { launch, output, ROOT } from "../support/programs.js";
import { lacks } from "../support/tools.js";
import { openConnection } from "../support/wire.js";

test("a client that was given only the leader goes on when that dies", async () => {
  const leader = await (await ownCluster()).leader();
  const client = ownClient(leader.address);
  await client.write("/a", "before");
  await leader.stop("SIGKILL");
  expect(await client.readText("/a")).toBe("before");
});

test("an idle client follows a membership that is wholly replaced, and a removed server names the members", async () => {
  const cluster = await ownCluster({ size: 1 });
  const [first] = cluster.servers;
  const idle = ownClient(first.address);
  await idle.write("/a", "kept");
  const second = await spareServer(2);
  await second.start();
  await output("logcabin", ["--cluster", first.address, "members", "replace", "1", second.address]);

  await first.stop();
  await first.start();
  const { body } = await (await openConnection(first.address)).request(1, 4, EMPTY);
  expect(messages.ServiceError.decode(body).leaderHint).toBe(second.address);
  await first.stop();
  expect(await idle.readText("/a")).toBe("kept");
});

test("in a cluster of two, the member with the shorter log can move", async () => {
  const cluster = await ownCluster({ size: 2 });
  const [mover] = await followersOf(cluster);
  const leader = await cluster.leader();
  const client = ownClient(cluster.addresses, { timeoutMs: 60_000 });
  await client.write("/a", "before");
  const before = (await client.serverStats(leader.address)).raft.lastLogIndex;
  await mover.stop("SIGKILL");
  const write = client.write("/a", "during");
  await expect.poll(async () => (await client.serverStats(leader.address)).raft.lastLogIndex).toBeGreaterThan(before);

  const address = `127.0.0.1:${await freePort()}`;
  fs.appendFileSync(mover.configFile, `listenAddresses = ${address}\n`);
  await mover.start();
  await write;
  await output("logcabin", ["--cluster", cluster.addresses, "members", "replace", mover.id, address]);
  expect((await client.getMembership()).servers).toContainEqual({ id: mover.id, addresses: address });
});

describe.skipIf(lacks("cc") || lacks("getent") || process.platform !== "linux")("names that never fail", () => {
  /** From now on, in new processes, `*.test` is this host, and a look-up of a name that was killed hangs. */
  function fakeNames() {
    const folder = scratchFolder();
    const library = `${folder}/names.so`;
    execFileSync("cc", ["-shared", "-fPIC", "-o", library, `${ROOT}test/support/fake-names.c`, "-ldl"]);
    const env = { LD_PRELOAD: library, DEAD_NAMES: folder };
    for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
    onTestFinished(() => void vi.unstubAllEnvs());
    return { env, kill: (name: string) => fs.writeFileSync(`${folder}/${name}`, "") };
  }

  test("hold up no failover, no new client and no command", async () => {
    const { env, kill } = fakeNames();
    const servers = await Promise.all([1, 2, 3, 4, 5].map((id) => spareServer(id)));
    const names = servers.map(({ id, address }) => address.replace("127.0.0.1", `host${id}.test`));
    for (const [at, { configFile }] of servers.entries())
      fs.appendFileSync(configFile, `advertiseAddresses = ${names[at]}\n`);
    await servers[0].bootstrap();
    await Promise.all(servers.map((server) => server.start()));
    const logcabin = (...args: string[]) => output("logcabin", ["--cluster", names.join(), ...args], { env });
    await logcabin("members", "add", ...names.slice(1));
    await logcabin("transfer", "1");

    for (const server of servers.slice(0, 2).reverse()) {
      kill(`host${server.id}.test`);
      await server.stop("SIGKILL");
    }
    await logcabin("write", "/a", "served");
    expect(await logcabin("status")).toMatch(/Server [345] leads/);
    const script = `
      import { Client } from "logcabin-ts";
      console.log(await new Client("${names}").readText("/a"));`;
    const program = launch([process.execPath, "--input-type=module", "-e", script], { cwd: ROOT, env });
    await expect.poll(program.stdout).toBe("served\n");
    await logcabin("members", "remove", "1");
  });
});
