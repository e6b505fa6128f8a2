// What a container changes for a server: it is process 1, its memory has a cap, and its Node may be any.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { MIB } from "../../src/protocol/limits.js";
import { memoryWarning } from "../../src/server/process/memory.js";
import { ownClient, scratchFolder, spareServer } from "../support/clusters.js";
import { commandLine, launch, ROOT, run } from "../support/programs.js";
import { lacks, lacksNamespaces } from "../support/tools.js";

const UNSHARE = ["unshare", "--pid", "--fork", "--kill-child"];

function terminateChildOf(parent: number | undefined) {
  process.kill(Number(execFileSync("ps", ["-o", "pid=", "--ppid", String(parent)])), "SIGTERM");
}

describe.skipIf(lacksNamespaces() || lacks("cc"))("as process 1, with a disk that hangs", () => {
  function asProcess1(command: string[], isHungAlready = false) {
    const folder = scratchFolder();
    const library = path.join(folder, "held-syncs.so");
    execFileSync("cc", ["-shared", "-fPIC", "-o", library, `${ROOT}test/support/held-syncs.c`, "-ldl"]);
    const hang = () => fs.writeFileSync(path.join(folder, "hold"), "");
    if (isHungAlready) hang();
    const env = { LD_PRELOAD: library, HELD_SYNCS: folder };
    const { child, ended } = launch([...UNSHARE, ...command], { env, cwd: folder });
    const terminateOnceHung = async () => {
      await expect.poll(() => fs.existsSync(path.join(folder, "waiting"))).toBe(true);
      terminateChildOf(child.pid);
      await expect.poll(() => child.exitCode ?? child.signalCode).not.toBeNull();
      return ended;
    };
    return { hang, terminateOnceHung };
  }

  test("SIGTERM ends a server", async () => {
    const server = await spareServer(1);
    await server.bootstrap();
    const { hang, terminateOnceHung } = asProcess1([...commandLine("logcabind"), "-c", server.configFile]);
    const client = ownClient(server.address);
    await client.write("/file", "acknowledged");
    hang();
    await expect(client.write("/other", "", { timeoutMs: 200 })).rejects.toThrow();
    const { status, stderr } = await terminateOnceHung();
    expect(status).not.toBe(0);
    expect(stderr).toMatch(/"pid":1,.*the disk may have hung/s);
    expect(stderr).not.toMatch(/stack trace/);
    await server.start();
    expect(await client.readText("/file")).toBe("acknowledged");
  });

  test("SIGTERM ends one that is still starting", async () => {
    const { configFile } = await spareServer(1);
    const { status, stderr } = await asProcess1(
      [...commandLine("logcabind"), "-c", configFile],
      true,
    ).terminateOnceHung();
    expect(status).not.toBe(0);
    expect(stderr).not.toMatch(/stack trace/);
  });
});

describe.skipIf(lacksNamespaces())("as process 1", () => {
  test("SIGTERM ends a client that is waiting", async () => {
    const { child, stderr, ended } = launch([
      ...UNSHARE,
      ...commandLine("logcabin"),
      "-c",
      (await spareServer(1)).address,
      "ls",
    ]);
    await expect.poll(stderr).not.toBe("");
    terminateChildOf(child.pid);
    expect((await ended).status).toBe(143);
  });

  test("the watchdog ends a main thread that is stuck", async () => {
    const script = `(await import("${ROOT}dist/cli/forced-exit.js")).startWatchdog(1);
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);`;
    const { child, ended } = launch([...UNSHARE, process.execPath, "--input-type=module", "-e", script], {
      cwd: scratchFolder(),
    });
    expect([(await ended).stderr, child.signalCode]).toEqual(["", expect.stringMatching(/^SIG/)]);
  });
});

describe("memory", () => {
  test.skipIf(lacksNamespaces())("under a cap of 512 MiB, only a lower maxTreeBytes ends the warning", async () => {
    const { configFile } = await spareServer(1);
    // Node reads the cap from these files, in either version of control groups. They are seen by this process alone.
    const script = `mount -t tmpfs none /sys/fs/cgroup && cd /sys/fs/cgroup &&
      for group in "memory" ".$(sed -n 's/^0:://p' /proc/self/cgroup)"; do
        mkdir -p "$group"
        for file in max high limit_in_bytes soft_limit_in_bytes; do echo ${512 * MIB} > "$group/memory.$file"; done
      done && exec "$@"`;
    const command = ["unshare", "--mount", "sh", "-c", script, "sh", ...commandLine("logcabind"), "-c", configFile];
    const warningWith = async (env: Record<string, string>) => {
      const { status, stderr } = await launch([...command, "--test"], { env }).ended;
      expect(status, stderr).toBe(0);
      return stderr;
    };
    const shortage =
      /1\.8 GiB of memory, and this process may use 512\.0 MiB; set maxTreeBytes = (\d+) on every server/;
    const env = { NODE_OPTIONS: "--max-old-space-size=4096" };
    await expect.poll(launch(command, { env }).stderr).toMatch(shortage);
    const [, fitting] = shortage.exec(await warningWith({})) ?? [];
    expect(await warningWith({ LOGCABIN_MAX_TREE_BYTES: fitting })).toBe("");
  });

  test("with memory enough and a small heap, the warning's NODE_OPTIONS end it", async () => {
    const { configFile } = await spareServer(1, { maxTreeBytes: 200 * MIB });
    const warningWith = async (NODE_OPTIONS: string) =>
      (await run("logcabind", ["-c", configFile, "--test"], { env: { NODE_OPTIONS } })).stderr;
    const [, options] = /of heap.*NODE_OPTIONS=(\S+)/.exec(await warningWith("--max-old-space-size=200")) ?? [];
    expect([options, await warningWith(options)]).toEqual(["--max-old-space-size=528", ""]);
  });

  test("under a cap that no tree fits in, it offers no maxTreeBytes", () => {
    expect(memoryWarning(MIB, { memoryBytes: 200 * MIB, heapBytes: 4096 * MIB })).toMatch(
      /200\.0 MiB; give it more memory$/,
    );
  });
});

test.for(["logcabin", "logcabind", "logcabinctl", "logcabin-reconfigure"] as const)(
  "%s says in one line that Node 21 or 22.5 will not do",
  async (program) => {
    const preload = path.join(scratchFolder(), "old-node.cjs");
    fs.writeFileSync(preload, 'delete require("node:stream").duplexPair; delete require("node:zlib").crc32;');
    const { status, stderr } = await run(program, ["--version"], { env: { NODE_OPTIONS: `--require ${preload}` } });
    expect([status, stderr]).toEqual([
      1,
      expect.stringMatching(/^logcabin-ts needs Node 20 from 20\.19 on, or Node 22\.6 .*\n$/),
    ]);
    expect(JSON.parse(fs.readFileSync(`${ROOT}package.json`, "utf8")).engines.node).toBe("^20.19 || >=22.6");
  },
);
