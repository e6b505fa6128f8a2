import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { freePort } from "../../src/testing/free-port.js";
import { addressesOf, join, LocalServer } from "../../src/testing/local-cluster.js";
import { ownClient, scratchFolder } from "../support/clusters.js";
import { commandLine } from "../support/programs.js";
import { frame } from "../support/wire.js";
import { findEarlyReplies } from "./sync-order.js";

const WRITERS = 4;
const WRITES_EACH = 50;

/** Returns a function that stops the servers and waits for the trace to be complete. */
async function startTraced(servers: readonly LocalServer[], traceFile: string) {
  const startEach = 'node=$1 daemon=$2; shift 2; for file; do "$node" "$daemon" -c "$file" -l "$file.log" & done; wait';
  const flags = ["-f", "--seccomp-bpf", "-y", "-xx", "-s", "65536", "-o", traceFile];
  // Slow syncs give a reply that does not wait for them every chance to get ahead.
  const calls = ["-e", "trace=write,writev,fsync,fdatasync", "-e", "inject=fsync,fdatasync:delay_enter=5000"];
  const program = ["sh", "-c", startEach, "sh", ...commandLine("logcabind"), ...servers.map((each) => each.configFile)];
  const strace = spawn("strace", [...flags, ...calls, ...program], {
    detached: true,
    env: { PATH: process.env.PATH },
    stdio: ["ignore", "ignore", "inherit"],
  });
  await once(strace, "spawn");
  const exited = once(strace, "exit");
  const stop = async (signal: NodeJS.Signals) => {
    if (strace.pid && strace.exitCode === null && strace.signalCode === null) process.kill(-strace.pid, signal);
    await exited;
  };
  onTestFinished(() => stop("SIGKILL"));
  // strace itself ignores this signal, and ends with the last server.
  return () => stop("SIGTERM");
}

test("a write's reply starts only after a majority of servers have synced it", async ({ skip }) => {
  const missing = spawnSync("strace", ["-V"]).error !== undefined;
  skip(missing && !process.env.CI, "strace is not installed");
  expect(missing, "strace must be installed where CI is set").toBe(false);

  const folder = scratchFolder();
  const servers: LocalServer[] = [];
  for (const id of [1, 2, 3]) servers.push(new LocalServer(folder, id, await freePort()));
  await servers[0].bootstrap();
  const traceFile = path.join(folder, "trace");
  const stop = await startTraced(servers, traceFile);
  const client = ownClient(addressesOf(servers));
  await Promise.all(servers.map(({ address }) => client.serverInfo(address)));
  await join(servers, addressesOf(servers));

  const values: string[] = [];
  const writeMany = async (writer: number) => {
    for (let count = 0; count < WRITES_EACH; count++) {
      const value = `<value ${count} of writer ${writer}>`;
      values.push(value);
      // Twice, because the edge of a journal block can split one copy. Reading it back puts it in the reply.
      const write = { op: "write", path: "/file", contents: value + value } as const;
      await client.transaction({ operations: [write, { op: "read", path: "/file" }] });
    }
  };
  await writeMany(0);
  await Promise.all(Array.from({ length: WRITERS }, (_, writer) => writeMany(writer + 1)));
  await client.close();
  await stop();

  expect(values).toHaveLength((WRITERS + 1) * WRITES_EACH);
  expect(findEarlyReplies(fs.readFileSync(traceFile, "utf8"), values, servers.length)).toEqual([]);
});

describe("the trace checker", () => {
  const hex = (bytes: string | Buffer) => Buffer.from(bytes).toString("hex").replace(/../g, "\\x$&");
  const journal = (server: number, name = "raft-log/000003.log") => `19<${hex(`/data/server${server}/${name}`)}>`;
  const write = (server: number, value = "value", file = journal(server)) =>
    `${server}0  write(${file}, "${hex(value)}", 5) = 5`;
  const sync = (server: number, file = journal(server), result = "0") => `${server}0  fdatasync(${file}) = ${result}`;
  const beginSync = (server: number) => `${server}1  fdatasync(${journal(server)} <unfinished ...>`;
  const endSync = (server: number) => `${server}1  <... fdatasync resumed>)          = 0 (DELAYED)`;
  const send = (id: bigint, ending = ") = 21") =>
    `12  write(23<${hex("socket:[7]")}>, "${hex(frame(id, Buffer.from("value")))}", 21${ending}`;
  const [append, reply] = [send(0n), send(9n)];
  const check = (lines: string[]) => findEarlyReplies(lines.join("\n"), ["value"], 3);

  test("accepts a reply after the syncs of any two servers", () => {
    expect(check([append, write(1), write(2), beginSync(2), sync(1), endSync(2), reply])).toEqual([]);
    expect(check([append, write(2), write(3), sync(3), sync(2), reply, write(1)])).toEqual([]);
  });

  const [snapshot, nextJournal] = [journal(2, "snapshots/1/000003.log"), journal(2, "raft-log/000005.log")];
  test.each<[string, string[]]>([
    ["never syncs", [write(2), reply]],
    ["syncs after the reply", [write(2), reply, sync(2)]],
    ["is still syncing", [write(2), beginSync(2), reply, endSync(2)]],
    [
      "syncs while the reply is being sent",
      [write(2), send(9n, " <unfinished ...>"), sync(2), "12  <... write resumed>) = 21"],
    ],
    ["began its sync before its write", [beginSync(2), write(2), endSync(2), reply]],
    ["fails to sync", [write(2), sync(2, journal(2), "-1 EIO (Input/output error)"), reply]],
    ["syncs another value", [write(2, "other"), sync(2), reply]],
    ["syncs another journal", [write(2), sync(2, nextJournal), reply]],
    ["syncs the value outside its log", [write(2, "value", snapshot), sync(2, snapshot), reply]],
    ["is the first one again", [write(1), sync(1), reply]],
    ["syncs only before a repeat of the reply", [write(2), reply, sync(2), reply]],
  ])("rejects a trace where the second server %s", (_, lines) => {
    expect(check([write(1), sync(1), ...lines])).toEqual([expect.stringContaining("the syncs of 1 of 3 servers")]);
  });

  test("rejects a trace without the reply", () => {
    expect(check([append, write(1), sync(1), write(2), sync(2)])).toEqual(["value: no reply is in the trace"]);
  });
});
