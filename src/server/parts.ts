import type { EventEmitter } from "node:events";
import type { Clock } from "../platform/clock.js";
import type { NodeId } from "../raft/types.js";
import type { Replica } from "../replica/replica.js";
import type { ConnectionSource } from "../rpc/activity.js";
import type { TreeStateMachine } from "../state/state-machine.js";
import type { AuditTrail } from "./audit/audit-trail.js";
import type { DiskChecks } from "./checks/disk-checks.js";
import type { Config } from "./config/config.js";
import type { Formation } from "./forming/formation.js";
import type { Standing } from "./lineage/standing.js";
import type { Logs } from "./logging/logs.js";
import type { Counters } from "./monitoring/counters.js";
import type { PeerNetwork } from "./peers/peer-network.js";

/**
 * The replica's news for the services. `role` fires when the role, the term or the known leader changes.
 * `configuration` fires when the membership changes. `restoring` fires just before a snapshot is loaded.
 * `lineage` fires when the committed lineage changes, before the entry that changed it is applied.
 * `wrongState` fires when the state is taken out of service. `verifying` fires at the index that `verify` compares.
 */
export type Changes = EventEmitter<{
  role: [];
  configuration: [];
  restoring: [];
  lineage: [];
  wrongState: [];
  verifying: [];
}>;

/** How this server's own certificate and its revocation list stand. Times are milliseconds since 1970. */
export interface CertificateStanding {
  /** Why others must refuse this server, if they must. */
  readonly problem: string | undefined;
  /** When the first certificate of its chain expires. */
  readonly expiresAt: number;
  readonly listStaleAt: number | undefined;
  /** Why the files on disk are not all in use, if they are not. */
  readonly refusal: string | undefined;
  /** What else the operator should mend, apart from a coming expiry. */
  readonly warnings: readonly string[];
}

/** What the rest of the server knows of its ZooKeeper port, whose code is loaded only if there is one. */
export interface ZooKeeperPort {
  readonly warning: string | undefined;
  readonly connectionCount: number;
  readonly watches: { readonly count: number };
  readonly traffic: {
    replyCounts(): { readonly operation: string; readonly status: string; readonly count: number }[];
  };
  whyNotServing(): string | undefined;
  close(): void;
}

/** All the parts of a running server. Only `assemble.ts` and `process/` see the whole. */
export interface AllParts {
  readonly self: NodeId;
  readonly config: Config;
  readonly clock: Clock;
  readonly logs: Logs;
  readonly counters: Counters;
  readonly store: { readonly logBytes: number };
  readonly stateMachine: TreeStateMachine;
  readonly replica: Replica;
  readonly peers: PeerNetwork;
  readonly standing: Standing;
  readonly changes: Changes;
  /** Each protocol's listener adds itself, so that `logcabin clients` shows its connections. */
  readonly connectionSources: Set<ConnectionSource>;
  /** Undefined without `initialMembers`. */
  readonly formation?: Formation | undefined;
  readonly diskChecks: DiskChecks;
  /** Set once the rest has been put together, if the port is configured. */
  zookeeper?: ZooKeeperPort | undefined;
  readonly audit?: AuditTrail | undefined;
  /** Undefined when TLS is off. */
  readonly certificates?: CertificateStanding | undefined;
}

/** The parts of a running server that a service uses. */
export type Uses<Names extends keyof AllParts> = Pick<AllParts, Names>;
