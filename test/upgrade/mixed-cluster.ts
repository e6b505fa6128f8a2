import { expect } from "vitest";
import type { Client } from "../../src/client/index.js";
import type { LocalServer } from "../../src/testing/index.js";
import { addressesOf } from "../../src/testing/local-cluster.js";
import { logOf, ownClient, raftStats, spareServer } from "../support/clusters.js";
import { launch, output } from "../support/programs.js";
import { type Release, releasedCommandLine } from "../support/released.js";
import { startWork } from "./old-clients.js";

export async function runningVersion(client: Client, server: LocalServer) {
  return ((await client.serverStats(server.address)).stateMachine as Record<string, number>).runningVersion;
}

export function asMember({ id, address }: LocalServer) {
  return { id, addresses: address };
}

/** Three voters of a release, whose programs can be exchanged, under the load of some releases' clients. */
export async function releasedCluster(release: Release, clients: readonly Release[], observerCount = 0) {
  const OLD = releasedCommandLine("logcabind", release);
  const all: LocalServer[] = [];
  while (all.length < 3 + observerCount) all.push(await spareServer(all.length + 1));
  const [servers, observers] = [all.slice(0, 3), all.slice(3)];
  const addresses = addressesOf(servers);
  const operator = ownClient(addresses);
  const daemons = new Map<LocalServer, ReturnType<typeof launch>>();
  const start = async (server: LocalServer, program: string[]) => {
    daemons.set(server, launch([...program, "-c", server.configFile, "-l", server.logFile]));
    await operator.serverInfo(server.address, { timeoutMs: 60_000 });
  };
  const stop = async (server: LocalServer) => {
    daemons.get(server)?.child.kill("SIGTERM");
    expect((await daemons.get(server)?.ended)?.status).toBe(0);
  };
  expect((await launch([...OLD, "-c", servers[0].configFile, "--bootstrap"]).ended).status).toBe(0);
  await Promise.all(all.map((server) => start(server, OLD)));
  const roles = { observers: observerCount > 0 ? observers.map(asMember) : undefined };
  await operator.setMembership((await operator.getMembership()).id, servers.map(asMember), roles);

  const works = await Promise.all(clients.map((each) => startWork(each, addresses)));
  const progress = () => Promise.all(works.map((work) => work.progress()));
  const lead = async (server: LocalServer) => {
    await expect.poll(() => operator.transferLeadership(server.id)).toBe(server.id);
    await progress();
  };
  const takeSnapshot = async (server: LocalServer) => {
    await progress();
    const { commitIndex } = await raftStats(operator, server);
    await output("logcabinctl", ["-s", server.address, "snapshot", "start"]);
    const snapshotIndex = async () => (await raftStats(operator, server)).lastSnapshotIndex;
    await expect.poll(snapshotIndex).toBeGreaterThanOrEqual(commitIndex);
  };
  const status = async () => JSON.parse(await output("logcabin", ["-c", addresses, "status", "--json"])).members;
  return {
    ...{ OLD, servers, observers, addresses, operator, start, stop, progress, lead, takeSnapshot },
    restart: (server: LocalServer, program: string[]) => stop(server).then(() => start(server, program)),
    shownVersions: async () => (await status()).map((member) => member.stateMachineVersion),
    async leadInTurn(version: number) {
      for (const server of servers) {
        await lead(server);
        await expect.poll(() => runningVersion(operator, server)).toBe(version);
      }
    },
    /** Restarts a server once both others have dropped the log that it needs, which takes two snapshots each. */
    async restartBehind(server: LocalServer, program: string[], leader: LocalServer) {
      await lead(leader);
      await stop(server);
      await operator.write("/bulk", Buffer.alloc(2 ** 20));
      const others = servers.filter((each) => each !== server);
      for (let round = 0; round < 2; round++) await Promise.all(others.map(takeSnapshot));
      const logged = logOf(server).length;
      await start(server, program);
      await expect.poll(() => logOf(server).slice(logged)).toContain("snapshot received");
    },
    /** The clients went undisturbed, and no member has a problem, such as being taken for a copy. */
    async finish() {
      await progress();
      await Promise.all(works.map((work) => work.finish()));
      await expect.poll(async () => (await status()).flatMap((member) => member.problem ?? [])).toEqual([]);
    },
  };
}
