import fs from "node:fs";
import path from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { freePort } from "../../src/testing/free-port.js";
import { logOf, ownClient, ownCluster, raftStats, scratchFolder, spareServer } from "../support/clusters.js";
import { commandLine, complaint, launch, output, ROOT, start } from "../support/programs.js";
import { lacks } from "../support/tools.js";

test("bootstrap, growth to three, a leader's death, a restart, and shrinking to one", async () => {
  const servers = [await spareServer(1), await spareServer(2), await spareServer(3)];
  const addresses = servers.map(({ address }) => address);
  await output("logcabind", ["--config", servers[0].configFile, "--bootstrap"]);
  await Promise.all(servers.map((server) => server.start()));
  const client = ownClient(addresses.join());
  await client.write("/alone", "1");

  const grown = await output("logcabin-reconfigure", ["set", ...addresses, `--cluster=${addresses[0]}`]);
  expect(grown.match(/^- \d/gm)).toEqual(["- 1", "- 1", "- 2", "- 3"]);
  await client.transferLeadership("1");
  await servers[0].stop("SIGKILL");
  await client.write("/without-1", "2");
  await servers[0].start();

  await output("logcabin-reconfigure", ["-c", addresses[1], "set", addresses[0]]);
  await Promise.all(servers.map((server) => server.stop("SIGKILL")));
  await servers[0].start();
  expect(await client.list("/")).toEqual(["alone", "without-1"]);
});

test("a rolling restart under load fails no call", async () => {
  const cluster = await ownCluster();
  const client = cluster.client();
  let [count, running] = [0, true];
  const load = (async () => {
    for (; running; count++) await client.update("/count", (old) => String(Number(old ?? 0) + 1));
  })();
  for (const server of cluster.servers) {
    await expect.poll(() => client.transferLeadership(server.id)).toBe(server.id);
    await server.stop();
    expect(logOf(server)).toMatch(/"stopping".*following server.*"stopped"/s);
    await server.start();
    const { commitIndex } = await raftStats(client, await cluster.leader());
    await expect.poll(async () => (await raftStats(client, server)).commitIndex).toBeGreaterThan(commitIndex);
  }
  running = false;
  await load;
  expect(await client.readText("/count")).toBe(String(count));
});

test("--daemon detaches once it serves, obeys its signals, and removes its pid file", async () => {
  const server = await spareServer(1);
  const pidfile = path.join(scratchFolder(), "pid");
  const flags = ["-c", server.configFile, "-d", "-p", pidfile];
  expect(await complaint("logcabind", flags)).toContain("--daemon needs --log");
  await output("logcabind", [...flags, "-l", server.logFile]);
  const pid = Number(fs.readFileSync(pidfile, "utf8"));
  onTestFinished(() => void (fs.existsSync(pidfile) && process.kill(pid, "SIGKILL")));
  expect(await output("logcabinctl", ["-s", server.address, "info", "get"])).toContain(`process_id: ${pid}\n`);

  expect(await complaint("logcabind", [...flags, "-l", server.logFile])).toContain(`${server.storageFolder} is locked`);
  expect(fs.readFileSync(pidfile, "utf8")).toBe(`${pid}\n`);

  fs.renameSync(server.logFile, `${server.logFile}.1`);
  process.kill(pid, "SIGUSR2");
  await expect.poll(() => logOf(server)).toContain("reopened the log");
  process.kill(pid, "SIGUSR1");
  await expect.poll(() => logOf(server)).toContain('"currentTerm":0');
  process.kill(pid, "SIGINT");
  await expect.poll(() => fs.existsSync(pidfile)).toBe(false);
});

test("the environment alone configures a server, which binds every interface and warns of it once", async () => {
  const [cwd, port] = [fs.realpathSync(scratchFolder()), await freePort()];
  const env = {
    LOGCABIN_SERVER_ID: "18446744073709551615",
    LOGCABIN_LISTEN_ADDRESSES: `0.0.0.0:${port}`,
    LOGCABIN_ADVERTISE_ADDRESSES: `127.0.0.1:${port}`,
  };
  const daemon = start("logcabind", [], { cwd, env });
  const info = await ownClient("127.0.0.1").serverInfo(`127.0.0.1:${port}`);
  expect(info).toEqual({ id: env.LOGCABIN_SERVER_ID, addresses: env.LOGCABIN_ADVERTISE_ADDRESSES });
  await expect.poll(daemon.stderr).toContain("TLS is off");
  daemon.child.kill("SIGUSR1");
  await expect.poll(daemon.stderr).toContain("server stats");
  daemon.child.kill("SIGTERM");
  const { status, stderr } = await daemon.ended;
  const messages = stderr
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line).msg);
  expect(messages[0]).toContain(`storage in ${cwd}/storage/server${info.id}`);
  expect([status, messages.filter((text) => text.includes("anyone who can reach")).length]).toEqual([0, 1]);
});

test("a bad start exits with one message", async () => {
  const [first, second] = [await spareServer(1), await spareServer(2)];
  await first.start();
  const env = { LOGCABIN_LISTEN_ADDRESSES: first.address };
  expect(await complaint("logcabind", ["-c", second.configFile], { env })).toBe(
    `logcabind: cannot listen on ${first.address} (listenAddresses): the port is already in use; stop what uses it, or choose another\n`,
  );
  expect(await complaint("logcabind", [], { cwd: scratchFolder() })).toMatch(/logcabin.conf: there is no such file/);
  expect(await complaint("logcabind", ["-c", second.configFile, "-l", "/no/such/folder/log"])).toContain(
    "cannot open the log",
  );
  expect(await output("logcabind", ["-t", "-c", second.configFile])).toContain("The configuration is valid");
  fs.appendFileSync(second.configFile, "snapshotRatio = four\n");
  expect(await complaint("logcabind", ["--test", "-c", second.configFile])).toContain(`${second.configFile}, line 4`);
});

test.skipIf(lacks("script"))("a terminal gets readable log lines", async () => {
  const server = await spareServer(1);
  const env = { NODE: process.execPath, PROGRAM: commandLine("logcabind")[1], CONFIG: server.configFile };
  const terminal = launch(["script", "-qec", 'exec "$NODE" "$PROGRAM" -c "$CONFIG"', "/dev/null"], { env });
  const pid = /"pid":(\d+)/;
  await expect.poll(terminal.stdout).toMatch(pid);
  process.kill(Number(pid.exec(terminal.stdout())?.[1]), "SIGTERM");
  expect((await terminal.ended).stdout).toMatch(/^\S+Z NOTICE {2}server: server 1 is serving on/m);
});

test("a test cluster's server stops when the process that started it is killed", async () => {
  const server = await spareServer(1);
  const script = `
    import { forkDaemon } from "./dist/server/daemon-process.js";
    forkDaemon(process.argv.slice(1), {});
    process.kill(process.pid, "SIGKILL");`;
  const flags = ["-c", server.configFile, "-l", server.logFile];
  await launch([process.execPath, "--input-type=module", "-e", script, "--", ...flags], { cwd: ROOT }).ended;
  await expect.poll(() => logOf(server)).toContain('"stopped"');
});
