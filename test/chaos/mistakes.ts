// What operators do to servers' folders. Each is a mistake that the cluster must notice, and come through whole.
import fs from "node:fs";
import path from "node:path";
import { survey } from "../../src/client/cluster/survey.js";
import { Client } from "../../src/client/index.js";
import { forkDaemon } from "../../src/server/daemon-process.js";
import { freePort } from "../../src/testing/free-port.js";
import { LocalServer } from "../../src/testing/local-cluster.js";
import { knownLife } from "../support/lives.js";
import type { Cluster, Daemon } from "./cluster.js";
import type { Context } from "./context.js";

function copyFolder(from: string, to: string): void {
  fs.rmSync(to, { recursive: true, force: true });
  fs.cpSync(from, to, { recursive: true });
}

function recover({ configFile }: LocalServer): Promise<unknown> {
  return forkDaemon(["--config", configFile, "--recover"], {});
}

export class Mistakes {
  constructor(
    private readonly context: Context,
    private readonly cluster: Cluster,
  ) {}

  async rollBack(victim: Daemon): Promise<void> {
    const { server } = victim;
    const copy = `${server.storageFolder}.copy`;
    await victim.stop("SIGKILL");
    copyFolder(server.storageFolder, copy);
    const before = Math.max(...(await this.#knownLives(victim)));
    // Twice, as the copy may hold the next life already.
    for (const number of [before + 1, before + 2]) {
      await victim.start();
      await this.#until("a later life is known", async () => Math.min(...(await this.#knownLives(victim))) >= number);
      await victim.stop("SIGKILL");
    }
    copyFolder(copy, server.storageFolder);
    await victim.whileAccused(async () => {
      await victim.start();
      await this.#untilStopped(server, "copy");
      await this.cluster.readmit(victim);
    });
  }

  /** The clone is then recovered, and written to, as for a test. */
  async startClone(original: Daemon): Promise<void> {
    const folder = path.join(path.dirname(original.server.configFile), "clone");
    fs.rmSync(folder, { recursive: true, force: true });
    const clone = new LocalServer(folder, Number(original.id), await freePort(), { electionTimeoutMilliseconds: 250 });
    await original.stop("SIGKILL");
    copyFolder(original.server.storageFolder, clone.storageFolder);
    await original.start();
    const client = new Client(clone.address);
    try {
      await clone.start();
      await this.#untilStopped(clone, "copy");
      await clone.stop();
      await recover(clone);
      await clone.start();
      await client.write("/only-in-the-test", "", this.context.patiently);
    } finally {
      await client.close();
      await clone.stop("SIGKILL");
    }
  }

  async recoverBesideMajority(victim: Daemon): Promise<void> {
    await victim.stop("SIGKILL");
    await recover(victim.server);
    await victim.whileAccused(async () => {
      await victim.start();
      await this.#untilStopped(victim.server, "yielded");
      await victim.wipe();
    });
    await victim.start();
    await this.cluster.readmit(victim);
  }

  /** It ends the cluster, so it comes last. */
  async bringBackTheDead(): Promise<void> {
    const { cluster, context } = this;
    const [survivor, ...lost] = [...cluster.members, ...cluster.observers];
    await Promise.all(cluster.pool.map((daemon) => daemon.stop("SIGKILL")));
    await recover(survivor.server);
    await survivor.start();
    const [writer, reader] = [new Client(cluster.addresses), new Client(cluster.addresses)];
    try {
      await writer.write("/recovered", "yes", context.patiently);
      const bringBack = (daemon: Daemon) =>
        daemon.whileAccused(async () => {
          await daemon.start();
          await this.#untilStopped(daemon.server, "succeeded");
          if ((await reader.readText("/recovered", context.patiently)) !== "yes")
            throw new Error("the old cluster won");
          await daemon.stop("SIGKILL");
        });
      await Promise.all(lost.map(bringBack));
      context.count("faults: the dead return after a recovery");
    } finally {
      await Promise.all([writer.close(), reader.close()]);
    }
  }

  #knownLives(victim: Daemon): Promise<number[]> {
    const witnesses = [...this.cluster.members, ...this.cluster.observers].filter((daemon) => daemon !== victim);
    return Promise.all(witnesses.map(({ server }) => knownLife(server.address, victim.id)));
  }

  async #until(what: string, condition: () => Promise<boolean>): Promise<void> {
    if (!(await this.context.eventually(condition))) throw new Error(`gave up waiting until ${what}`);
  }

  #untilStopped({ id, address }: LocalServer, kind: string): Promise<void> {
    return this.#until(`server ${id} stops as ${kind}`, async () => {
      const answer = (await survey(address, {})).answers.get(address);
      return typeof answer === "object" && answer.stopped === kind;
    });
  }
}
