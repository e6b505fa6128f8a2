// What etcd's and ZooKeeper's clusters have in common.
import fs from "node:fs";
import path from "node:path";
import { kill, launch, removeFolder, scratchFolder } from "../host/scratch.js";
import { until } from "../host/waiting.js";
import type { Driver, Member, System } from "./driver.js";

export interface PeerPlan {
  readonly command: string;
  readonly servers: readonly {
    readonly port: number;
    /** Writes what the server needs into its folder, and returns its arguments. */
    prepare(folder: string): string[];
  }[];
  leads(port: number): Promise<boolean>;
  connect(port: number): Promise<Driver>;
}

export function isOnPath(command: string): boolean {
  return (process.env.PATH ?? "").split(path.delimiter).some((folder) => fs.existsSync(path.join(folder, command)));
}

export async function startPeer({ command, servers, leads, connect }: PeerPlan): Promise<System> {
  const root = scratchFolder();
  const members: Member[] = [];
  for (const { port, prepare } of servers) {
    const folder = path.join(root, String(port));
    fs.mkdirSync(folder);
    const child = await launch(command, prepare(folder), folder);
    members.push({ port, pid: child.pid, kill: () => kill(child) });
  }
  const findLeader = async (): Promise<Member | undefined> => {
    const answers = await Promise.all(members.map(({ port }) => leads(port).catch(() => false)));
    return members[answers.indexOf(true)];
  };
  return {
    members,
    leader: () => until(`a leader among the ${command} processes`, findLeader),
    connect: ({ port }) => connect(port),
    async stop(): Promise<void> {
      await Promise.all(members.map((member) => member.kill()));
      removeFolder(root);
    },
  };
}
