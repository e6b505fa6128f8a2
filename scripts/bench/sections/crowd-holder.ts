// A process that holds an idle crowd. It answers "gathered" to a plan, and "left" to the next message.
import { closeSession, openConnection, openSession } from "../drivers/logcabin.js";
import { inParallel } from "../host/waiting.js";
import { Client, ClientOp, type Connection, EMPTY, Service } from "../product.js";

const WATCHERS_PER_CLIENT = 100;

export interface CrowdSize {
  readonly watchers?: number;
  readonly connections?: number;
  readonly sessions?: number;
}

export interface CrowdPlan extends CrowdSize {
  readonly addresses: string;
  readonly leaderPort: number;
}

/** Checks that the crowd is still there, and sends it away. */
type Dismissal = () => Promise<void>;

async function gatherWatchers({ addresses, watchers = 0 }: CrowdPlan): Promise<Dismissal> {
  const dismissals: Dismissal[] = [];
  await inParallel(Math.ceil(watchers / WATCHERS_PER_CLIENT), 8, async (group) => {
    const client = new Client(addresses);
    const count = Math.min(WATCHERS_PER_CLIENT, watchers - group * WATCHERS_PER_CLIENT);
    const pathOf = (at: number): string => `/watched-${group}-${at}`;
    const watches = await Promise.all(Array.from({ length: count }, (_, at) => client.watch(pathOf(at))));
    // A read follows the polls on the connection, so the server holds them all once it answers.
    await client.stat("/");
    dismissals.push(async () => {
      await client.write(pathOf(0), "wake up");
      if ((await watches[0]?.next())?.done !== false) throw new Error("a watch ended early");
      await client.close();
    });
  });
  return async () => void (await Promise.all(dismissals.map((dismiss) => dismiss())));
}

async function gatherConnections({ leaderPort, connections = 0 }: CrowdPlan): Promise<Dismissal> {
  const held: Connection[] = [];
  await inParallel(connections, 64, async () => {
    const connection = await openConnection(leaderPort);
    held.push(connection);
    await connection.request(Service.client, ClientOp.getServerInfo, EMPTY);
  });
  return async () => {
    if (held.some(({ closed }) => closed)) throw new Error("the server closed an idle connection");
    for (const connection of held) connection.close();
  };
}

async function gatherSessions({ leaderPort, sessions = 0 }: CrowdPlan): Promise<Dismissal> {
  const connection = await openConnection(leaderPort);
  const ids: number[] = [];
  await inParallel(sessions, 512, async () => ids.push(await openSession(connection)));
  return () => inParallel(ids.length, 512, (at) => closeSession(connection, ids[at] as number));
}

process.on("disconnect", () => process.exit());
process.once("message", async (plan: CrowdPlan) => {
  const dismissals = await Promise.all([gatherWatchers(plan), gatherConnections(plan), gatherSessions(plan)]);
  process.once("message", async () => {
    await Promise.all(dismissals.map((dismiss) => dismiss()));
    process.send?.("left");
  });
  process.send?.("gathered");
});
