// Ways to make one server's state wrong, and the check that no other server is ever blamed.
import type { ReplicaEvent } from "../../src/replica/ports.js";
import type { State } from "../../src/state/state.js";
import type { File } from "../../src/tree/file.js";
import type { Server } from "./server.js";
import { Violation, type World } from "./world.js";

/** No workload reads or writes it. */
export const CANARY = "/canary";
const CANARY_PATH = ["canary"];

export const CORRUPTIONS = {
  /** As if the last entry had stored another value here. The running digest differs by just what that value adds. */
  misapplied: ({ tree, digest }: State): void => {
    const { sum } = digest;
    const [right, wrong] = ["right", "wrong"].map((value) => {
      digest.sum = sum;
      tree.write(CANARY_PATH, value);
      return digest.sum;
    });
    digest.sum = sum ^ right ^ wrong;
    tree.changes = [];
  },
  /** As a bug in loading a snapshot might. Only comparing the whole state shows it. */
  silent: (state: State): void => {
    const { sum } = state.digest;
    CORRUPTIONS.misapplied(state);
    state.digest.sum = sum;
  },
  /** A flipped bit in memory. The canary must exist. */
  rot: ({ tree }: State): void => {
    Object.assign(tree.find(CANARY_PATH) as File, { contents: "wrong" });
  },
  /** As if one of its entries had other bytes. */
  "other entry": ({ logDigest }: State): void => {
    logDigest.number(1);
  },
} as const;

export type Corruption = keyof typeof CORRUPTIONS;

export class Corruptions {
  readonly #world: World;
  readonly #victims = new Map<Server, Corruption>();

  constructor(world: World) {
    this.#world = world;
  }

  inflict(victim: Server, kind: Corruption): void {
    if (!victim.process) throw new Error(`${victim.node} is down`);
    this.#victims.set(victim, kind);
    this.#world.count(`fault: ${victim.leads ? "leader's" : "member's"} state corrupted (${kind})`, victim.node);
    CORRUPTIONS[kind](victim.process.checked.state);
  }

  /** For a server that is about to load the victim's snapshot. */
  share(victim: Server, borrower: Server): void {
    const kind = this.#victims.get(victim);
    if (kind) this.#victims.set(borrower, kind);
  }

  /** Whether its state may differ from the reference's. Rot must never get as far as a snapshot that is loaded. */
  excuses(server: Server, when: "loaded" | "held"): boolean {
    const kind = this.#victims.get(server);
    return kind !== undefined && (kind !== "rot" || when === "held");
  }

  observe(server: Server, event: ReplicaEvent): void {
    if (event.type === "stateFault") {
      const { cause, stage } = event.fault;
      if (!this.#victims.has(server)) throw new Violation("false alarm", `${server.node} was found wrong (${cause})`);
      this.#world.count(`path: wrong state ${stage} (${cause})`, server.node);
    } else if (event.type === "dispute" && event.index !== undefined) {
      if (this.#victims.size === 0) throw new Violation("false alarm", `${server.node} is in a dispute`);
      this.#world.count("path: state disputed", server.node);
    }
  }
}
