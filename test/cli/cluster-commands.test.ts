import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { freePort } from "../../src/testing/free-port.js";
import { followersOf, logOf, ownCluster, scratchFolder, spareServer } from "../support/clusters.js";
import { classicServer, goBetween } from "../support/go-between.js";
import { complaint, output, run, start } from "../support/programs.js";

test("status follows a cluster down to no leader", async () => {
  const cluster = await ownCluster();
  const [first, second] = await followersOf(cluster);
  const table = await output("logcabin", ["-c", first.address, "status"]);
  expect(table).toMatch(
    /^ID +ADDRESS +ROLE +TERM +COMMIT +LAG +VERSION +STORAGE +REACHABLE\n(\d .* yes\n){3}.*1 more failure\.\n$/,
  );

  await first.stop();
  const json = JSON.parse(await output("logcabin", ["-c", cluster.addresses, "status", "--json"]));
  expect(json).toMatchObject({ leader: expect.any(String), failuresTolerated: 0 });
  expect(json.members[Number(first.id) - 1]).toMatchObject({
    reachable: false,
    problem: expect.stringContaining("refused"),
  });

  await second.stop();
  await expect
    .poll(() => run("logcabin", ["-c", cluster.addresses, "status"]))
    .toMatchObject({
      status: 1,
      stdout: expect.stringMatching(/(follower|candidate).*No leader: 1 more member must come back/s),
    });
});

test("members and transfer change a cluster, but never to one without a live majority", async () => {
  const cluster = await ownCluster();
  const fresh = await spareServer(4);
  const flags = ["-c", `${cluster.addresses},${fresh.address}`];
  const logcabin = (...args: string[]) => output("logcabin", [...flags, ...args]);
  expect(await logcabin("transfer", "2")).toBe("Server 2 leads.\n");
  expect(await complaint("logcabin", [...flags, "transfer", "9"])).toContain("server 9 is not a member");
  await cluster.servers[2].stop("SIGKILL");
  expect(await complaint("logcabin", [...flags, "transfer", "3"])).toContain("server 3 did not take over");
  expect(await complaint("logcabin", [...flags, "members", "remove", "1"])).toMatch(
    /majority.*\nserver 3 at .*refused/,
  );
  expect(await complaint("logcabin", [...flags, "members", "remove", "9"])).toContain("no member has the id");

  expect(await complaint("logcabin", [...flags, "members", "replace", "3", cluster.servers[0].address])).toContain(
    "cannot replace",
  );

  await fresh.start();
  await logcabin("members", "replace", "3", fresh.address);
  await logcabin("members", "remove", "2");
  await logcabin("members", "add", cluster.servers[1].address);
  const { members } = JSON.parse(await logcabin("members", "list", "--json"));
  expect(members.map(({ id }) => id)).toEqual(["1", "2", "4"]);
});

test("status says that a cluster is a C++ one, and whether it has a leader", async () => {
  const cluster = await ownCluster({ size: 1 });
  expect(await output("logcabin", ["-c", await classicServer(cluster.addresses), "status"])).toMatch(
    /\n1 .* leader .* yes\nThis is a C\+\+ LogCabin cluster\. Server 1 leads\./,
  );
  const idle = await spareServer(2);
  await idle.start();
  expect(await run("logcabin", ["-c", await classicServer(idle.address), "-t", "2s", "status"])).toMatchObject({
    status: 1,
    stdout: expect.stringContaining("This is a C++ LogCabin cluster. No leader answered."),
  });
});

test("members replace finds a moved server that --cluster does not name, but changes no other cluster", async () => {
  const [ours, other] = [await ownCluster({ size: 1 }), await ownCluster({ size: 1 })];
  const [server] = ours.servers;
  const moved = `127.0.0.1:${await freePort()}`;
  await server.stop();
  fs.appendFileSync(server.configFile, `listenAddresses = ${moved}\n`);
  await server.start();
  const replace = (cluster: string, address: string) => ["-c", cluster, "members", "replace", "1", address];
  expect(await complaint("logcabin", replace(other.addresses, moved))).toContain("another cluster");
  expect(await complaint("logcabin", [...replace(server.address, other.addresses), "-t", "500ms"])).toContain(
    "timed out",
  );
  expect(await output("logcabin", [...replace(server.address, moved), "-t", "10s"])).toContain(`1   ${moved}\n`);
});

test("logcabinctl controls a server's log and snapshots", async () => {
  const [server] = (await ownCluster({ size: 1 })).servers;
  const ctl = (...args: string[]) => output("logcabinctl", [...args, "--server", server.address]);
  const refusal = (...args: string[]) => complaint("logcabinctl", ["-s", server.address, ...args]);
  await ctl("stats", "dump");
  await expect.poll(() => logOf(server)).toContain("server stats");
  await ctl("debug", "policy", "set", "raft@verbose,NOTICE");
  expect(await ctl("debug", "policy", "get")).toBe("raft@VERBOSE,NOTICE\n");

  const folder = path.dirname(server.logFile);
  const outside = path.join(scratchFolder(), "outside.log");
  fs.symlinkSync(outside, `${folder}/link.log`);
  for (const name of [outside, "../outside.log", `${folder}/server1/x`, "link.log", "server1.conf", "server1", ""]) {
    await refusal("debug", "filename", "set", name);
  }
  expect(fs.existsSync(outside)).toBe(false);
  await ctl("debug", "filename", "set", "other.log");
  expect(await ctl("debug", "filename", "get")).toBe(`${folder}/other.log\n`);
  fs.rmSync(`${folder}/other.log`);
  await ctl("debug", "rotate");

  await ctl("snapshot", "inhibit", "set");
  expect(await ctl("snapshot", "inhibit", "get")).toMatch(/^604\d{3}(\.(\d{3}){1,3})? s\n$/);
  await ctl("snapshot", "inhibit", "clear");
  expect(await ctl("snapshot", "inhibit", "get")).toBe("0 ns\n");
  await ctl("snapshot", "stop");
  await ctl("snapshot", "restart");
  await expect.poll(() => ctl("stats", "get")).toMatch(/\n {2}state: LEADER\n.*last_snapshot_index: \d{16}\n/s);
  await expect.poll(() => fs.readFileSync(`${folder}/other.log`, "utf8")).toContain("snapshot written");
});

test("dev runs a cluster, keeps its data across runs and sizes, and stops its servers", async () => {
  const [folder, port] = [scratchFolder(), await freePort()];
  const cluster = ["-c", `127.0.0.1:${port}`];
  async function during(flags: string[], signal: NodeJS.Signals, work: () => Promise<unknown>) {
    const dev = start("logcabin", ["dev", "--folder", folder, ...flags]);
    await expect.poll(() => dev.stdout() + dev.stderr()).toContain("Ctrl-C");
    await work();
    dev.child.kill(signal);
    const { status, stdout } = await dev.ended;
    const pids = Array.from(stdout.matchAll(/pid (\d+)/g), ([, pid]) => Number(pid));
    for (const pid of pids) expect(() => process.kill(pid, 0)).toThrow("ESRCH");
    return [status, pids.length];
  }
  const write = () => output("logcabin", [...cluster, "write", "/hello", "world"]);
  const read = async () => expect(await output("logcabin", [...cluster, "read", "/hello"])).toBe("world\n");
  expect(await during(["--port", String(port)], "SIGINT", write)).toEqual([0, 3]);
  expect(await during(["--size", "1"], "SIGTERM", read)).toEqual([0, 1]);
  expect(await complaint("logcabin", ["dev", "--folder", folder, "--port", String(port + 5)])).toContain(
    `made with --port ${port}`,
  );
});

test("members add shows how far a newcomer has got, and gives up on one that makes no progress", async () => {
  const cluster = await ownCluster({ size: 1 });
  const port = await freePort();
  const stalling = await goBetween(`127.0.0.1:${port}`, async (call, forward) => {
    if (call.service === 4 && call.opcode === 2) call.release();
    else (await forward())();
  });
  await (await spareServer(2, { listenAddresses: `127.0.0.1:${port}`, advertiseAddresses: stalling })).start();
  const stderr = await complaint("logcabin", ["-c", cluster.addresses, "members", "add", stalling]);
  expect(stderr).toMatch(/server 2 is catching up: it has the log through 0 of \d+.*server 2 at .*made no progress/s);
});
