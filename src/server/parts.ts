import type { EventEmitter } from "node:events";
import type { Clock } from "../platform/clock.js";
import type { NodeId } from "../raft/types.js";
import type { Replica } from "../replica/replica.js";
import type { TreeStateMachine } from "../state/state-machine.js";
import type { Config } from "./config/config.js";
import type { Logs } from "./logs.js";
import type { Counters } from "./monitoring/counters.js";
import type { PeerNetwork } from "./peers/peer-network.js";

/** `role`: the role, the term or the known leader has changed. `configuration`: the membership has. */
export type Changes = EventEmitter<{ role: []; configuration: [] }>;

interface Parts {
  readonly self: NodeId;
  readonly config: Config;
  readonly clock: Clock;
  readonly logs: Logs;
  readonly counters: Counters;
  readonly store: { readonly logBytes: number };
  readonly stateMachine: TreeStateMachine;
  readonly replica: Replica;
  readonly peers: PeerNetwork;
  readonly changes: Changes;
}

/** The parts of a running server that a service uses. */
export type Uses<Names extends keyof Parts> = Pick<Parts, Names>;
export type AllParts = Parts;
