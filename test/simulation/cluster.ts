import { bootstrapWrite } from "../../src/raft/configuration.js";
import type { Message } from "../../src/raft/messages.js";
import { type Configuration, type NodeId, serverIdOf } from "../../src/raft/types.js";
import type { ReplicaEvent, ReplicaSettings, StateMachine } from "../../src/replica/ports.js";
import type { Replica } from "../../src/replica/replica.js";
import { TreeStateMachine } from "../../src/state/state-machine.js";
import { Corruptions } from "./corruption.js";
import type { Disk } from "./disk.js";
import { type Host, Network } from "./network.js";
import type { Process } from "./process.js";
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
  return "stage" in event ? `${event.type} ${event.stage}` : undefined;
}

/** Bare replicas on a network of messages, the first of them bootstrapped and none started. */
export class Cluster {
  readonly world: World;
  readonly options: ClusterOptions;
  readonly network: Network;
  readonly corruptions: Corruptions;
  safety: Safety;
  readonly servers: readonly Server[];
  readonly listeners: ((server: Server, event: ReplicaEvent) => void)[] = [];

  protected readonly disks = (safety: Safety): Map<NodeId, Disk> =>
    new Map(
      this.servers.filter((each) => each.safety === safety && !each.isCopy).map(({ node, disk }) => [node, disk]),
    );

  constructor(world: World, options: ClusterOptions) {
    this.world = world;
    this.options = options;
    this.network = new Network(world, options.latencyMs);
    this.corruptions = new Corruptions(world);
    this.safety = new Safety(world, this.disks);
    this.servers = Array.from({ length: options.serverCount }, (_, position) => new Server(this, position + 1));
    const founder = this.server(1);
    founder.makeDurable(bootstrapWrite("simulated", founder.member));
  }

  /** Of those that believe they lead, the one in the latest term. */
  get leader(): Server | undefined {
    let best: Server | undefined;
    for (const server of this.servers) {
      if (server.leads && server.safety === this.safety && server.raft.core.term > (best?.raft.core.term ?? 0))
        best = server;
    }
    return best;
  }

  /** The voters that the committed configuration names, on whatever disk. */
  get members(): Server[] {
    const { committedConfiguration, configurations } = this.safety;
    // The first counts as soon as it is logged.
    const { members, next = members } = committedConfiguration.index > 0 ? committedConfiguration : configurations[0];
    return next.map(({ node }) => this.serverOf(node));
  }

  get observers(): Server[] {
    return (this.safety.committedConfiguration.observers ?? []).map(({ node }) => this.serverOf(node));
  }

  /** Every configuration that is in force, or may yet be. */
  get possibleConfigurations(): Configuration[] {
    const { configurations, committedConfiguration } = this.safety;
    const staged = this.servers.flatMap(({ process }) => process?.insides.raft.leader?.change.staging ?? []);
    return [...configurations.filter(({ index }) => index >= committedConfiguration.index), ...staged];
  }

  /** Every machine on the network. */
  get hosts(): readonly Host[] {
    return this.servers;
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

  /** Makes what runs in a server's new process. */
  boot(server: Server, process: Process): Replica {
    return process.createReplica({
      self: server.node,
      settings: this.options.settings,
      saved: server.disk.recover(),
      clock: process,
      transport: { send: (to, message) => this.network.send(server, this.serverOf(to), to, message) },
      store: process.store,
      stateMachine: new TreeStateMachine(server.maxTreeBytes),
      release: server.release,
      keepEvidence: (done) => process.soon(done),
      random: () => this.world.random.next(),
      onEvent: () => {},
    });
  }

  dropConnections(crashed: Server, how: "killed" | "silently"): void {
    if (how === "killed")
      for (const other of this.servers) if (other !== crashed) this.resetConnections(crashed, other);
  }

  /** As `at` sees it, its connections with `server` close. */
  resetConnections({ node }: Server, at: Server): void {
    const { process } = at;
    // Later than the messages that were sent before the close.
    this.world.after(3 * this.network.latencyMs(), () => {
      process?.input((replica) => {
        replica.callerLost(node);
        replica.linkFailed(node);
      });
    });
  }

  seeMessage(from: Server, to: NodeId, message: Message): void {
    const { body } = message;
    // What a copy says to a server that knows no better may contradict its original.
    if (!from.isCopy) from.safety.seeMessage(from.node, to, message);
    if (body.type === "accepted" && body.busy) this.world.count("path: follower busy");
    else if (body.type === "rejected") this.world.count("path: append rejected");
    else if (body.type === "timeoutNow") this.world.count("path: leadership handed over");
  }

  announce(server: Server, event: ReplicaEvent): void {
    const name = nameOf(event);
    this.corruptions.observe(server, event);
    if (name) this.world.count(`path: ${name}`, server.node);
    for (const listen of this.listeners) listen(server, event);
  }
}
