// Looks up host names as the system does. A dead name can take many seconds to fail. Meanwhile Node's own look-up holds
// one of only two threads, and keeps the process from exiting. Running `getent` in a child process has neither
// drawback.
import { spawn } from "node:child_process";
import dns from "node:dns/promises";
import { once } from "node:events";
import net from "node:net";
import { SYSTEM_CLOCK } from "./clock.js";

const NODE_LOOK_UP_THREADS = 2;
/** A look-up that has waited this long for a thread is also tried in a child process. */
const QUEUE_PATIENCE_MS = 50;
/** A child that fails sooner than this was not waiting for a name server, so Node's look-up will be quick too. */
const QUICK_FAILURE_MS = 500;
const MAX_OUTPUT_CHARACTERS = 65_536;

const underWay = new Map<string, Promise<string[]>>();
let inProcessCount = 0;
let avoidsThreads = false;

/** For programs that must exit as soon as their work is done. */
export function lookUpInChildProcesses(): void {
  avoidsThreads = true;
}

async function askNode(host: string): Promise<string[]> {
  inProcessCount++;
  try {
    return (await dns.lookup(host, { all: true })).map(({ address }) => address);
  } finally {
    inProcessCount--;
  }
}

/** Rejects where there is no `getent`, as on macOS and Windows. */
async function askChild(host: string): Promise<string[]> {
  const unresolved = Object.assign(new Error(`${host} does not resolve`), { code: "ENOTFOUND" });
  if (host.startsWith("-")) throw unresolved;
  const child = spawn("getent", ["ahosts", host], { stdio: ["ignore", "pipe", "ignore"] });
  let output = "";
  child.unref();
  (child.stdout as net.Socket | undefined)?.unref().on("data", (bytes: Buffer) => {
    output = (output + bytes.toString()).slice(0, MAX_OUTPUT_CHARACTERS);
  });
  await once(child, "close");
  const ips = output.split(/\s+/).filter((word) => net.isIP(word));
  if (ips.length === 0) throw unresolved;
  return ips;
}

async function askChildFirst(host: string): Promise<string[]> {
  const startedAt = SYSTEM_CLOCK.now();
  return askChild(host).catch((error: unknown) => {
    if (SYSTEM_CLOCK.now() - startedAt < QUICK_FAILURE_MS) return askNode(host);
    throw error;
  });
}

function askNodeFirst(host: string): Promise<string[]> {
  if (inProcessCount < NODE_LOOK_UP_THREADS) return askNode(host);
  return new Promise((resolve, reject) => {
    const cancel = SYSTEM_CLOCK.inBackground(QUEUE_PATIENCE_MS, () => askChild(host).then(resolve, () => {}));
    askNode(host).then(resolve, reject).finally(cancel);
  });
}

/** The host's IP addresses. Callers that ask for one name at the same time share a look-up. */
export function lookUp(host: string): Promise<string[]> {
  let pending = underWay.get(host);
  if (!pending) {
    pending = (avoidsThreads && host !== "localhost" ? askChildFirst(host) : askNodeFirst(host))
      .then((ips) => [...new Set(ips)])
      .finally(() => underWay.delete(host));
    underWay.set(host, pending);
  }
  return pending;
}
