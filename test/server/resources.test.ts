import { execFileSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { explainFailure } from "../../src/storage/errors.js";
import { freePort } from "../../src/testing/free-port.js";
import { logOf, ownClient, raftStats, scratchFolder, spareServer } from "../support/clusters.js";
import { metricOf } from "../support/metrics.js";
import { commandLine, launch, output } from "../support/programs.js";
import { lacks } from "../support/tools.js";

/** A cluster of one, not yet started. */
async function soleServer() {
  const httpAddress = `127.0.0.1:${await freePort()}`;
  const server = await spareServer(1, { httpAddress });
  await server.bootstrap();
  const client = ownClient(server.address);
  const metric = (name: string) => metricOf(httpAddress, name);
  /** `script` runs the daemon as "$@". Resolves once it serves. */
  const start = async (flags: string[], script = 'exec "$@"', env?: Record<string, string>) => {
    const daemon = launch(["sh", "-c", script, "sh", ...commandLine("logcabind"), "-c", server.configFile, ...flags], {
      env,
    });
    await client.write("/started", "");
    return daemon;
  };
  return { server, client, httpAddress, metric, start };
}

function terminate({ child, ended }: ReturnType<typeof launch>) {
  child.kill("SIGTERM");
  return ended;
}

describe("file descriptors", () => {
  test("with few of them, a crowd on both ports leaves storage enough", async () => {
    const { server, client, httpAddress, start } = await soleServer();
    const daemon = await start(["-l", server.logFile], 'ulimit -n 256 && exec "$@"');
    await raftStats(client, server);
    let refused = 0;
    const crowd = [server.address, httpAddress].flatMap((address) =>
      Array.from({ length: 300 }, () =>
        net
          .connect(Number(address.split(":")[1]), "127.0.0.1")
          .on("error", () => {})
          .on("close", () => refused++)
          .resume(),
      ),
    );
    onTestFinished(() => {
      for (const socket of crowd) socket.destroy();
    });
    await expect.poll(() => refused).toBeGreaterThan(600 - 256);
    // Enough for LevelDB to need new files.
    for (let count = 0; count < 8; count++) await client.write("/large", Buffer.alloc(2 ** 20));
    expect((await terminate(daemon)).status).toBe(0);
    expect(logOf(server)).toMatch(/"WARNING".*may open 256 files, so it takes \d+ connections.*ulimit -n/);
  });

  test.for(["EMFILE: too many open files, open 'x'", "IO error: x/000005.log: Too many open files"])(
    "running out of them is not blamed on the disk: %s",
    async (text) => {
      const { message } = await explainFailure("/data", new Error(text));
      expect([message.includes("ulimit -n"), message.includes("disk")]).toEqual([true, false]);
    },
  );
});

describe("a log that nobody reads", () => {
  function newPipe() {
    const pipe = path.join(scratchFolder(), "pipe");
    execFileSync("mkfifo", [pipe]);
    return pipe;
  }

  const FLOOD = { LOGCABIN_STATS_DUMP_INTERVAL_MILLISECONDS: "1" };

  test.for([
    ["a pipe whose reader stalls", 'exec "$@" -l "$PIPE" 3<>"$PIPE"'],
    ["a pipe with no reader", 'exec "$@" -l "$PIPE"'],
    ["stderr", 'exec "$@" 2<>"$PIPE"'],
  ])("stops neither writes, SIGUSR2 nor SIGTERM: %s", async ([, script]) => {
    const { client, metric, start } = await soleServer();
    const daemon = await start([], script, { PIPE: newPipe(), ...FLOOD });
    await expect.poll(() => metric("logcabin_dropped_log_lines_total")).toBeGreaterThan(0);
    daemon.child.kill("SIGUSR2");
    await client.write("/a", "");
    expect((await terminate(daemon)).status).toBe(0);
  });

  test.skipIf(lacks("script"))("stops no writes when it is a terminal, and says later what it dropped", async () => {
    const { client, metric, start } = await soleServer();
    const pidfile = path.join(scratchFolder(), "pid");
    const inTerminal = "export DAEMON=\"$*\"; exec script -qec 'exec $DAEMON' /dev/null";
    const terminal = await start(["-p", pidfile], inTerminal, FLOOD);
    // The daemon outlives its terminal, because it takes SIGHUP as a request to reload.
    const pid = Number(fs.readFileSync(pidfile, "utf8"));
    onTestFinished(() => void process.kill(pid, "SIGKILL"));
    terminal.child.stdout.pause();
    await expect.poll(() => metric("logcabin_dropped_log_lines_total")).toBeGreaterThan(0);
    await client.write("/a", "");
    terminal.child.stdout.resume();
    await expect.poll(() => /WARNING server: dropped \d+ lines/.test(terminal.stdout())).toBe(true);
  });
});

describe.skipIf(lacks("strace"))("a hung disk", () => {
  /** From now on, the daemon's writes to the file do not return. */
  async function hang({ child }: ReturnType<typeof launch>, file: string) {
    const calls = "write,pwrite64";
    const flags = ["-f", "-P", file, "-e", `trace=${calls}`, "-e", `inject=${calls}:delay_enter=600s`];
    const tracer = launch(["strace", ...flags, "-p", String(child.pid)]);
    await expect.poll(tracer.stderr).toContain("attached");
    return tracer;
  }

  /** A thread that strace holds is reaped only when strace lets go, so this looks at the main thread. */
  async function expectKilledBySigterm({ child }: ReturnType<typeof launch>, tracer: ReturnType<typeof launch>) {
    const exited = once(child, "exit");
    child.kill("SIGTERM");
    const isDead = () =>
      child.signalCode !== null || fs.readFileSync(`/proc/${child.pid}/stat`, "utf8").includes(") Z ");
    await expect.poll(isDead).toBe(true);
    tracer.child.kill("SIGKILL");
    expect(await exited).toEqual([null, "SIGKILL"]);
  }

  test("under durable-mark holds back the acknowledgement, but neither the event loop nor SIGTERM", async () => {
    const { server, client, start } = await soleServer();
    const daemon = await start(["-l", server.logFile]);
    const tracer = await hang(daemon, path.join(server.storageFolder, "durable-mark"));
    await expect(client.write("/a", "", { timeoutMs: 500 })).rejects.toThrow();
    expect(tracer.stderr()).toContain("pwrite64(");
    expect((await client.serverInfo(server.address)).id).toBe("1");
    await expectKilledBySigterm(daemon, tracer);
    expect(logOf(server)).toContain("the disk may have hung");
  });

  test("under the log stops neither writes nor SIGTERM", async () => {
    const { server, client, start } = await soleServer();
    const daemon = await start(["-l", server.logFile]);
    const tracer = await hang(daemon, server.logFile);
    for (let count = 0; count < 6; count++) await output("logcabinctl", ["-s", server.address, "stats", "dump"]);
    await client.write("/a", "");
    await expectKilledBySigterm(daemon, tracer);
  });
});

test("a pid file that cannot be removed is worth a warning, and no more", async () => {
  const { server, start } = await soleServer();
  const pidfile = path.join(scratchFolder(), "pid");
  const daemon = await start(["-l", server.logFile, "-p", pidfile]);
  await expect.poll(() => fs.readFileSync(pidfile, "utf8")).toBe(`${daemon.child.pid}\n`);
  fs.rmSync(pidfile);
  fs.mkdirSync(pidfile);
  expect(await terminate(daemon)).toMatchObject({ status: 0, stderr: "" });
  expect(logOf(server)).toMatch(/"WARNING".*cannot remove the pid file/);
});

test("the event loop's lag leaves out the time between samples", async () => {
  const { metric, start } = await soleServer();
  await start([]);
  // Each reading covers the time since the one before, so these leave time for a few samples.
  const hasLittleLag = async () => {
    const lag = await metric("nodejs_eventloop_lag_max_seconds");
    return lag > 0.00001 && lag < 0.05;
  };
  await expect.poll(hasLittleLag, { interval: 500 }).toBe(true);
});
