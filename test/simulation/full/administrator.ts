import type { ServerInfo } from "../../../src/client/index.js";
import { serverIdOf } from "../../../src/raft/types.js";
import { ELECTION_TIMEOUT_MS } from "../cluster.js";
import type { Server } from "../server.js";
import { Violation } from "../world.js";
import { App } from "./app.js";
import { EVERY_SERVER } from "./internet.js";
import { oneOf, type Stage } from "./stage.js";

function infoOf({ id, address }: Server): ServerInfo {
  return { id: String(id), addresses: address };
}

/** Changes the membership and the leader through a real client, as `logcabin members` and `logcabin transfer` do. */
export class Administrator {
  readonly app: App;
  readonly #stage: Stage;
  #stopper = new AbortController();

  constructor(stage: Stage) {
    this.#stage = stage;
    this.app = new App(stage.cluster, EVERY_SERVER);
  }

  /** Gives up the calls under way. What they asked for may still happen. */
  giveUp(): void {
    this.#stopper.abort("giving up");
    this.#stopper = new AbortController();
  }

  /** Resolves to whether these servers became the members, and checks that this means that it is committed. */
  async setMembers(servers: readonly Server[], observing?: readonly Server[]): Promise<boolean> {
    const { cluster, world } = this.#stage;
    const { client } = this.app;
    const { signal } = this.#stopper;
    const startedAt = world.now;
    const wanted = String(servers.map(({ id }) => id).sort());
    try {
      const { id: oldId, servers: before } = await client.getMembership({ signal });
      const request = { oldId, members: servers.map(({ member }) => member) };
      const list = servers.map(infoOf);
      this.app.note(`asks for members ${wanted} and observers ${observing?.map(({ id }) => id)}`);
      cluster.requested.add(request);
      const { safety } = cluster;
      await client.setMembership(oldId, list, { signal, observers: observing?.map(infoOf) });
      if (observing?.length) world.count("path: observers set");
      const isCommitted = safety.configurations.some(
        ({ index, next, members }) =>
          index >= oldId &&
          index <= safety.committedConfiguration.index &&
          !next &&
          String(members.map(({ node }) => serverIdOf(node)).sort()) === wanted,
      );
      if (!isCommitted && cluster.generationsSince(startedAt).length === 1) {
        throw new Violation("membership", `${wanted} was reported set, and is not committed`);
      }
      if (!before.some(({ id }) => list.some((server) => server.id === id)))
        world.count("path: membership wholly replaced");
      return true;
    } catch (error) {
      this.app.note(`${oneOf(["MembershipError", "AbortError", "UnsupportedError"], error, "a membership change")}`);
      return false;
    }
  }

  /** Tries until it works, or is given up. */
  async insistOn(servers: readonly Server[], observing?: readonly Server[]): Promise<void> {
    const { signal } = this.#stopper;
    while (!signal.aborted && !(await this.setMembers(servers, observing)))
      await this.app.sleep(ELECTION_TIMEOUT_MS / 2);
  }

  async transfer(to: Server | undefined): Promise<void> {
    try {
      await this.app.client.transferLeadership(to && String(to.id), { signal: this.#stopper.signal });
    } catch (error) {
      oneOf(["MembershipError", "AbortError"], error, "a transfer");
    }
  }
}
