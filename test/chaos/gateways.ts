// Two gateways in front of the cluster, which are killed and started again throughout a run, and the proxies in front of them.
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { freePort } from "../../src/testing/free-port.js";
import type { Random } from "../simulation/random.js";
import { PROXIES, type RunningProxy, startProxy } from "../support/proxies.js";
import { lacks } from "../support/tools.js";
import type { Context } from "./context.js";

const PROGRAM = fileURLToPath(new URL("../../dist/cli/logcabin.js", import.meta.url));

class GatewayProcess {
  #child: ChildProcess | undefined;

  constructor(
    private readonly context: Context,
    private readonly cluster: string,
    readonly port: number,
    private readonly readFrom: string,
  ) {}

  async start(): Promise<void> {
    // At this verbosity, all that a gateway says is a fault of its own.
    const flags = ["--cluster", this.cluster, "--verbosity", "ERROR", "--listen", `127.0.0.1:${this.port}`];
    flags.push("--read-from", this.readFrom);
    const child = spawn(process.execPath, [PROGRAM, "gateway", ...flags], { stdio: ["ignore", "pipe", "pipe"] });
    this.#child = child;
    child.stderr.on("data", (text) => this.context.fail(new Error(`gateway ${this.port} said: ${text}`)));
    const exited = once(child, "close").then(() => {
      if (this.#child === child) this.context.fail(new Error(`gateway ${this.port} exited unasked`));
    });
    await Promise.race([once(child.stdout, "data"), exited]);
  }

  async stop(signal: "SIGTERM" | "SIGKILL"): Promise<void> {
    const child = this.#child;
    this.#child = undefined;
    if (!child?.kill(signal)) return;
    const [status] = await once(child, "exit");
    if (signal === "SIGTERM" && status !== 0) throw new Error(`gateway ${this.port} stopped with status ${status}`);
  }
}

export class Gateways {
  readonly #all: GatewayProcess[] = [];
  readonly #proxies: RunningProxy[] = [];

  constructor(private readonly context: Context) {}

  /** Those of the proxies, or where neither is installed, of the gateways themselves. */
  get urls(): string[] {
    return this.#proxies.length > 0 ? this.#proxies.map(({ url }) => url) : this.#directUrls;
  }

  get #directUrls(): string[] {
    return this.#all.map(({ port }) => `http://127.0.0.1:${port}`);
  }

  async start(cluster: string): Promise<void> {
    for (const readFrom of ["leader", "any"])
      this.#all.push(new GatewayProcess(this.context, cluster, await freePort(), readFrom));
    await Promise.all(this.#all.map((gateway) => gateway.start()));
    for (const name of PROXIES.filter((each) => !lacks(each))) {
      this.#proxies.push(await startProxy(name, this.#directUrls));
      this.context.count(`cluster: ${name} in front of the gateways`);
    }
  }

  /** This goes on beside the cluster's own faults. */
  async killRepeatedly(random: Random, deadline: number): Promise<void> {
    const { context } = this;
    do {
      await context.sleep(random.between(500, 4000));
      const gateway = random.pick(this.#all);
      const signal = random.chance(0.75) ? "SIGKILL" : "SIGTERM";
      context.note(`${signal} to gateway ${gateway.port}`);
      await gateway.stop(signal);
      await gateway.start();
      context.count(`faults: ${signal} to a gateway`);
    } while (performance.now() < deadline);
  }

  async stop(): Promise<void> {
    await Promise.all(this.#proxies.map((proxy) => proxy.stop()));
    await Promise.all(this.#all.map((gateway) => gateway.stop("SIGKILL")));
  }
}
