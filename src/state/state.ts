import { DEFAULT_MAX_TREE_BYTES } from "../protocol/limits.js";
import { Digest } from "../tree/digest.js";
import { Tree } from "../tree/tree.js";
import { TreeBuilder } from "../tree/tree-builder.js";
import { History } from "./history.js";
import { IdempotencyKeys } from "./idempotency-keys.js";
import { Leases } from "./leases.js";
import { Sessions } from "./sessions.js";
import { Znodes } from "./znodes/znodes.js";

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
/** From here on, the state has its two digests. Until then they are 0. */
export const DIGEST_VERSION = 4;
/** From here on, a lease keeps its label, and the name of its owner. */
export const LABELS_VERSION = 4;
/** From here on, one command can grant a lease and join a lock's queue with it. */
export const JOIN_WITH_LEASE_VERSION = 4;
/** From here on, there may be znodes, and members may relay commands to the leader. */
export const ZNODES_VERSION = 4;
export const SUPPORTED_VERSION = 4;

/** Everything that is replicated. The tree holds the revision. */
export class State {
  readonly tree = new Tree();
  /** Of the entries that were applied, and of what they did. */
  readonly logDigest = new Digest();
  readonly digest = this.tree.digest;
  sessions = new Sessions(this.digest);
  leases = new Leases(this.digest);
  keys = new IdempotencyKeys(this.digest);
  znodes = new Znodes(this.digest);
  history = new History(0);
  version = FIRST_VERSION;
  /** The cluster time of the last entry applied. */
  time = 0;
  /** The first few paths whose files were found not to match their checksums. This alone is not replicated. */
  rottenPaths: string[] = [];

  constructor() {
    this.tree.reservation.hasSessions = () => this.znodes.sessionCount > 0;
  }

  /** Empties all but the numbers that a snapshot's header holds. */
  dropContents(): void {
    const { tree, digest } = this;
    tree.reset(new TreeBuilder().finish());
    this.sessions = new Sessions(digest);
    this.leases = new Leases(digest);
    this.keys = new IdempotencyKeys(digest);
    this.znodes = new Znodes(digest);
    tree.reservation.path = [];
    this.history = new History(0);
    this.rottenPaths = [];
  }

  /** Makes it what it was before the first entry. */
  clear(): void {
    this.dropContents();
    this.tree.revision = 0;
    this.tree.maxBytes = DEFAULT_MAX_TREE_BYTES;
    this.logDigest.sum = 0;
    this.digest.sum = 0;
    this.version = FIRST_VERSION;
    this.time = 0;
  }
}

export class UnsupportedVersionError extends Error {
  constructor(version: number) {
    super(
      `the data is at state machine version ${version}, and this release supports up to ${SUPPORTED_VERSION}; use a newer release`,
    );
  }
}
