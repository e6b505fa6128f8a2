import { freePort } from "../../../src/testing/free-port.js";
import { addressesOf, LocalServer, type Settings } from "../../../src/testing/local-cluster.js";
import { removeFolder, scratchFolder } from "../host/scratch.js";
import { until, within } from "../host/waiting.js";
import { Client } from "../product.js";
import type { Contender, Member, System } from "./driver.js";
import { RawDriver } from "./logcabin.js";
import { Server, SLOW_WORK_MS } from "./server.js";

type SettingsOf = (folder: string, id: number) => Settings;

/** Our own servers, with default settings unless others are given. */
export class Cluster implements System {
  readonly members: Server[] = [];
  readonly #folder = scratchFolder();
  readonly #clients: Client[] = [];
  #settingsOf: SettingsOf | undefined;
  #build = LocalServer;

  /** `build` is the `LocalServer` of another checkout, whose daemon then runs. */
  static async start(size = 3, settingsOf?: SettingsOf, build = LocalServer): Promise<Cluster> {
    const cluster = new Cluster();
    cluster.#build = build;
    cluster.#settingsOf = settingsOf;
    try {
      const first = await cluster.addServer();
      await within(SLOW_WORK_MS, "the bootstrap", first.local.bootstrap());
      while (cluster.members.length < size) await cluster.addServer();
      await Promise.all(cluster.members.map((server) => server.start()));
      await cluster.enrolAll();
      return cluster;
    } catch (error) {
      await cluster.stop();
      throw error;
    }
  }

  get addresses(): string {
    return addressesOf(this.members.map(({ local }) => local));
  }

  get running(): Server[] {
    return this.members.filter(({ pid }) => pid !== undefined);
  }

  /** A new client of the library, which `stop` closes. */
  client(): Client {
    const created = new Client(this.addresses);
    this.#clients.push(created);
    return created;
  }

  connect({ port }: Member): Promise<RawDriver> {
    return RawDriver.connect(port);
  }

  leader(): Promise<Server> {
    return until("a leader", async () => {
      const { running } = this;
      const states = await Promise.all(running.map((server) => server.state()));
      const term = Math.max(...states.map((state) => state.term));
      return running[states.findIndex((state) => state.leads && state.term === term)];
    });
  }

  async follower(): Promise<Server> {
    const leader = await this.leader();
    const follower = this.running.find((server) => server !== leader);
    if (!follower) throw new Error("no follower is running");
    return follower;
  }

  async term(): Promise<number> {
    return (await (await this.leader()).state()).term;
  }

  /** Waits until every running server has applied what is committed now. */
  async settle(): Promise<void> {
    const { commitIndex } = await (await this.leader()).state();
    await Promise.all(this.running.map((server) => server.awaitApplied(commitIndex)));
  }

  /** Empty, not started, and outside the membership until `enrolAll`. */
  async addServer(): Promise<Server> {
    const port = await freePort();
    const id = this.members.length + 1;
    const server = new Server(new this.#build(this.#folder, id, port, this.#settingsOf?.(this.#folder, id)), port);
    this.members.push(server);
    return server;
  }

  /** Makes the running servers the membership. */
  async enrolAll(except?: Server): Promise<void> {
    const chosen = this.running.filter((server) => server !== except);
    const servers = chosen.map(({ local }) => ({ id: local.id, addresses: local.address }));
    const client = this.client();
    await client.setMembership((await client.getMembership()).id, servers, { timeoutMs: SLOW_WORK_MS });
    await client.close();
  }

  async stop(): Promise<void> {
    await Promise.all(this.#clients.map((client) => client.close()));
    await Promise.all(this.members.map((server) => server.kill()));
    removeFolder(this.#folder);
  }
}

export const ours: Contender = { obstacle: () => undefined, start: () => Cluster.start() };
