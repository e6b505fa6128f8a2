import type { Message } from "../../src/raft/messages.js";
import type { NodeId } from "../../src/raft/types.js";
import type { Server } from "./server.js";
import type { World } from "./world.js";

export interface Weather {
  readonly loss: number;
  readonly duplication: number;
  /** The share of messages held up for as much as `maxDelayMs`. */
  readonly delay: number;
  readonly maxDelayMs: number;
  /** Whether each link keeps its messages in order, as one TCP connection does. */
  readonly ordered: boolean;
}

export const CALM: Weather = { loss: 0, duplication: 0, delay: 0, maxDelayMs: 0, ordered: true };

export interface Envelope {
  readonly from: Server;
  readonly to: Server;
  readonly message: Message;
}

/** A server's machine, or an application's. */
export interface Host {
  /** Unlike a server id, no two share it. */
  readonly hostId: number;
}

const MAX_HOSTS = 1024;

function linkOf(from: Host, to: Host): number {
  return from.hostId * MAX_HOSTS + to.hostId;
}

export function describe({ term, body }: Message): string {
  const brief = (field: string, value: unknown): unknown => {
    if (field === "entries") return (value as unknown[]).length;
    return field === "data" || field === "configuration" ? undefined : value;
  };
  return `term ${term} ${JSON.stringify(body, brief)}`;
}

/** Which hosts can reach which, and in what weather. It also carries bare Raft messages, when Raft runs alone. */
export class Network {
  weather = CALM;
  onHeal: (() => void) | undefined;
  /** Sees every message as it is sent, and drops it by returning false. */
  filter: ((envelope: Envelope) => boolean) | undefined;
  readonly #world: World;
  readonly #latencyMs: number;
  readonly #cut = new Set<number>();
  readonly #lastArrival = new Map<number, number>();

  constructor(world: World, latencyMs: number) {
    this.#world = world;
    this.#latencyMs = latencyMs;
  }

  /** In one direction. */
  cut(from: Host, to: Host): void {
    this.#cut.add(linkOf(from, to));
  }

  partition(side: readonly Host[], otherSide: readonly Host[]): void {
    for (const one of side) {
      for (const other of otherSide) {
        this.cut(one, other);
        this.cut(other, one);
      }
    }
  }

  heal(): void {
    this.#cut.clear();
    this.onHeal?.();
  }

  isCut(from: Host, to: Host): boolean {
    return this.#cut.size > 0 && this.#cut.has(linkOf(from, to));
  }

  send(from: Server, to: Server, node: NodeId, message: Message): void {
    const world = this.#world;
    const link = linkOf(from, to);
    const sender = from.node;
    const dropped = this.filter?.({ from, to, message }) === false || this.#cut.has(link);
    world.trace?.(`${sender} ${dropped ? "-x" : "->"} ${node} ${describe(message)}`);
    if (dropped) return;
    this.#carry(() => {
      // A wiped server is another node, and refuses what is addressed to the old one.
      if (to.node === node) to.process?.input((replica) => replica.receive(sender, message));
    }, link);
  }

  /** Runs `arrive` any number of times, as the weather has it. */
  #carry(arrive: () => void, link: number): void {
    const world = this.#world;
    const { random } = world;
    const { loss, duplication, delay, maxDelayMs, ordered } = this.weather;
    if (random.chance(loss)) {
      world.count("fault: message lost");
      return;
    }
    let arrival = world.now + this.latencyMs();
    if (random.chance(delay)) {
      world.count("fault: message delayed");
      arrival += random.magnitude(1, maxDelayMs);
    }
    const last = this.#lastArrival.get(link) ?? 0;
    if (arrival > last) this.#lastArrival.set(link, arrival);
    else if (ordered) arrival = last + 1e-6;
    else world.count("fault: message reordered");
    if (ordered) this.#lastArrival.set(link, arrival);
    world.after(arrival - world.now, arrive);
    if (!random.chance(duplication)) return;
    world.count("fault: message duplicated");
    world.after(this.latencyMs() + random.magnitude(1, maxDelayMs), arrive);
  }

  latencyMs(): number {
    return this.#latencyMs * this.#world.random.between(0.5, 1.5);
  }
}
