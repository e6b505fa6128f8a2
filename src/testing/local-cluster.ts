import type { ChildProcess } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { Client } from "../client/client.js";
import { InvalidArgumentError } from "../client/errors.js";
import type { ClientOptions } from "../client/types.js";
import { forkDaemon } from "../server/daemon-process.js";

export type Settings = Readonly<Record<string, string | number>>;

/** The daemons are configured by their files alone, whatever the caller's environment says. */
function cleanEnvironment(): NodeJS.ProcessEnv {
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("LOGCABIN_")));
}

/** One logcabind process on loopback, which ends when this process does. */
export class LocalServer {
  readonly id: string;
  readonly address: string;
  readonly configFile: string;
  readonly logFile: string;
  /** Where its data is. */
  readonly storageFolder: string;
  /** @internal */
  onExit: (() => void) | undefined;
  #process: ChildProcess | undefined;

  /** @internal */
  constructor(folder: string, id: number, port: number, settings: Settings = {}) {
    this.id = String(id);
    this.address = `127.0.0.1:${port}`;
    this.configFile = path.join(folder, `server${id}.conf`);
    this.logFile = path.join(folder, `server${id}.log`);
    this.storageFolder = path.join(folder, `server${id}`);
    const all = { serverId: id, listenAddresses: this.address, storagePath: folder, ...settings };
    const lines = Object.entries(all).map(([key, value]) => `${key} = ${value}\n`);
    const unwritable = lines.find((line) => /[#\r\n]/.test(line.slice(0, -1)));
    if (unwritable)
      throw new InvalidArgumentError(
        `a configuration file cannot hold "#" or a line break, as in ${unwritable.trim()}`,
      );
    fs.mkdirSync(folder, { recursive: true });
    fs.writeFileSync(this.configFile, lines.join(""));
  }

  /** Undefined while it is not running. */
  get pid(): number | undefined {
    return this.#process?.pid;
  }

  /** Resolves once it accepts connections. */
  async start(): Promise<void> {
    if (this.#process) return;
    const child = await forkDaemon(["--config", this.configFile, "--log", this.logFile], { env: cleanEnvironment() });
    this.#process = child;
    child.once("exit", () => {
      this.#process = undefined;
      this.onExit?.();
    });
  }

  /** Resolves once it has exited. SIGKILL imitates a crash. */
  async stop(signal: "SIGTERM" | "SIGKILL" = "SIGTERM"): Promise<void> {
    const child = this.#process;
    if (!child) return;
    const exited = once(child, "exit");
    child.kill(signal);
    // A paused process cannot act on SIGTERM.
    if (signal === "SIGTERM") child.kill("SIGCONT");
    await exited;
  }

  /** @internal */
  async bootstrap(): Promise<void> {
    await forkDaemon(["--config", this.configFile, "--bootstrap"], { env: cleanEnvironment() });
  }
}

export function addressesOf(servers: readonly LocalServer[]): string {
  return servers.map(({ address }) => address).join(",");
}

/** If any fails to start, stops the rest. */
export async function startAll(servers: readonly LocalServer[]): Promise<void> {
  const results = await Promise.allSettled(servers.map((server) => server.start()));
  const failure = results.find((result) => result.status === "rejected");
  if (!failure) return;
  await Promise.all(servers.map((server) => server.stop()));
  throw failure.reason;
}

/** Makes these running servers, one of which was bootstrapped, the members. */
export async function join(servers: readonly LocalServer[], cluster: string, options?: ClientOptions): Promise<void> {
  const client = new Client(cluster, options);
  try {
    const members = servers.map(({ id, address }) => ({ id, addresses: address }));
    await client.setMembership((await client.getMembership()).id, members);
  } finally {
    await client.close();
  }
}
