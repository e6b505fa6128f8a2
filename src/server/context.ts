import type { NodeId } from "../raft/types.js";
import type { Replica } from "../replica/replica.js";
import type { TreeStateMachine } from "../state/state-machine.js";
import type { LevelStore } from "../storage/level-store.js";
import type { Config } from "./config/config.js";
import type { Leadership } from "./leadership.js";
import type { Logs } from "./logs.js";
import type { Counters } from "./monitoring/counters.js";
import type { PeerNetwork } from "./peers/peer-network.js";

/** The parts of a running server, as its services see them. */
export interface Context {
  readonly self: NodeId;
  readonly config: Config;
  readonly logs: Logs;
  readonly counters: Counters;
  readonly store: LevelStore;
  readonly stateMachine: TreeStateMachine;
  readonly replica: Replica;
  readonly peers: PeerNetwork;
  readonly leadership: Leadership;
}
