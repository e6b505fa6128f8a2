// Ways to end a process that do not wait for its threads. `process.exit` waits for every thread of the pool, and one may
// be stuck on a hung disk. SIGKILL does not, but the kernel drops it when process 1, as in a container, sends it to
// itself. It drops every other signal that process 1 does not handle, too. Only a processor's fault gets through.
import fs from "node:fs";
import { constants } from "node:os";
import { Worker } from "node:worker_threads";

const IS_PROCESS_1 = process.pid === 1;
const WATCHDOG_START_MS = 1000;

/** A worker may not call `process.abort`, so it has V8 abort. */
const WATCHDOG = `
  const { started, delayMs } = require("node:worker_threads").workerData;
  Atomics.store(started, 0, 1);
  Atomics.notify(started, 0);
  setTimeout(() => {
    process.kill(process.pid, "SIGKILL");
    try { require("node:fs").closeSync(2); } catch {}
    require("node:v8").setFlagsFromString("--allow-natives-syntax");
    new Function("%AbortJS('')")();
  }, delayMs);`;

/** A fault may dump core, and memory holds the tree and the TLS key. */
function keepMemoryOutOfCoreDump(): void {
  try {
    if (IS_PROCESS_1) fs.writeFileSync("/proc/self/coredump_filter", "0");
  } catch {
    // With no /proc, ending still matters more.
  }
}

export function killSelf(): void {
  process.kill(process.pid, "SIGKILL");
  if (!IS_PROCESS_1) return;
  keepMemoryOutOfCoreDump();
  // An abort prints a stack trace there, and would wait for a pipe that is full.
  fs.closeSync(2);
  process.abort();
}

/** Kills the process after this long, even if its main thread is stuck, unless `process.exit` has begun. */
export function startWatchdog(delayMs: number): void {
  keepMemoryOutOfCoreDump();
  try {
    const started = new Int32Array(new SharedArrayBuffer(4));
    new Worker(WATCHDOG, { eval: true, workerData: { started, delayMs }, execArgv: [], trackUnmanagedFds: false });
    Atomics.wait(started, 0, 0, WATCHDOG_START_MS);
  } catch {
    // Out of threads or descriptors. What the caller does next is still worth trying.
  }
}

/** Has SIGINT and SIGTERM end process 1 while nothing else listens for them, as they end any other process. */
export function endOnUnhandledSignals(end: (status: number) => void): void {
  for (const name of IS_PROCESS_1 ? (["SIGINT", "SIGTERM"] as const) : []) {
    process.on(name, () => {
      if (process.listenerCount(name) === 1) end(128 + constants.signals[name]);
    });
  }
}
