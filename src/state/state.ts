import { Tree } from "../tree/tree.js";
import { History } from "./history.js";
import { IdempotencyKeys } from "./idempotency-keys.js";
import { Leases } from "./leases.js";
import { Sessions } from "./sessions.js";

/** LogCabin's state machine stops at version 2, and ours starts there. */
export const FIRST_VERSION = 2;
/** From here on, a large lease ends over several entries, and a transaction's paths have a limit on their names. */
export const BOUNDED_WORK_VERSION = 3;
/** From here on, there are idempotency keys, and commands for a lock's queue. */
export const QUEUES_AND_KEYS_VERSION = 3;
/** From here on, every member knows of observers and of reads on any member, and says the revision in each reply. */
export const MEMBER_ROLES_VERSION = 3;
/** From here on, every member keeps the cluster's lineage, and the leader logs it. */
export const LINEAGE_VERSION = 4;
/** From here on, the log may hold commands in an `Envelope`. */
export const ENVELOPE_VERSION = 4;
export const SUPPORTED_VERSION = 4;

/** Everything that is replicated. The tree holds the revision. */
export class State {
  readonly tree = new Tree();
  sessions = new Sessions();
  leases = new Leases();
  keys = new IdempotencyKeys();
  history = new History(0);
  version = FIRST_VERSION;
  /** The cluster time of the last entry applied. */
  time = 0;
}

export class UnsupportedVersionError extends Error {
  constructor(version: number) {
    super(
      `the data is at state machine version ${version}, and this release supports up to ${SUPPORTED_VERSION}; use a newer release`,
    );
  }
}
