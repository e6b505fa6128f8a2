import { bootstrapWrite } from "../../src/raft/configuration.js";
import type { Message } from "../../src/raft/messages.js";
import { type NodeId, serverIdOf } from "../../src/raft/types.js";
import type { ReplicaEvent, ReplicaSettings, StateMachine } from "../../src/replica/ports.js";
import { Network } from "./network.js";
import { Safety } from "./safety.js";
import { Server } from "./server.js";
import type { World } from "./world.js";

export const ELECTION_TIMEOUT_MS = 100;

export interface ClusterOptions {
  /** Members and spares together. */
  readonly serverCount: number;
  readonly settings: ReplicaSettings;
  /** The usual delays of a message, a disk operation and a turn of the event loop. */
  readonly latencyMs: number;
  readonly diskDelayMs: number;
  readonly turnMs: number;
  readonly wrapStateMachine?: (machine: StateMachine, server: Server) => StateMachine;
}

function nameOf(event: ReplicaEvent): string | undefined {
  if (event.type === "role") return event.role === "leader" ? "leader elected" : undefined;
  if (event.type === "warning") return event.text;
  return event.type === "commit" ? undefined : `${event.type} ${event.stage}`;
}

/** Servers on a network, the first of them bootstrapped and none started. */
export class Cluster {
  readonly world: World;
  readonly options: ClusterOptions;
  readonly network: Network;
  readonly safety: Safety;
  readonly servers: readonly Server[];
  readonly listeners: ((server: Server, event: ReplicaEvent) => void)[] = [];

  constructor(world: World, options: ClusterOptions) {
    this.world = world;
    this.options = options;
    this.network = new Network(world, options.latencyMs);
    this.safety = new Safety(world, () => new Map(this.servers.map(({ node, disk }) => [node, disk])));
    this.servers = Array.from({ length: options.serverCount }, (_, position) => new Server(this, position + 1));
    const founder = this.server(1);
    founder.makeDurable(bootstrapWrite("simulated", founder.member));
  }

  /** Of those that believe they lead, the one in the latest term. */
  get leader(): Server | undefined {
    let best: Server | undefined;
    for (const server of this.servers) {
      if (server.leads && server.raft.core.term > (best?.raft.core.term ?? 0)) best = server;
    }
    return best;
  }

  /** The servers that the committed configuration names, on whatever disk. */
  get members(): Server[] {
    const { members, next = members } = this.safety.committedConfiguration;
    return next.map(({ node }) => this.serverOf(node));
  }

  server(id: number): Server {
    const server = this.servers[id - 1];
    if (!server) throw new Error(`there is no server ${id}`);
    return server;
  }

  serverOf(node: NodeId): Server {
    return this.server(Number(serverIdOf(node)));
  }

  isolate(...side: Server[]): void {
    const others = this.servers.filter((server) => !side.includes(server));
    this.network.partition(side, others);
  }

  send(from: Server, to: NodeId, message: Message): void {
    const { body } = message;
    this.safety.seeMessage(from.node, to, message);
    if (body.type === "accepted" && body.busy) this.world.count("path: follower busy");
    else if (body.type === "rejected") this.world.count("path: append rejected");
    else if (body.type === "timeoutNow") this.world.count("path: leadership handed over");
    this.network.send(from, this.serverOf(to), to, message);
  }

  announce(server: Server, event: ReplicaEvent): void {
    const name = nameOf(event);
    if (name) this.world.count(`path: ${name}`, server.node);
    for (const listen of this.listeners) listen(server, event);
  }
}
