// The limits of the ZooKeeper port. docs/limits.md lists them all.
import { KIB, MIB } from "../limits.js";

// Replicas enforce these while applying, so changing one needs a new state machine version.
export const MAX_ACL_BYTES = 8 * KIB;
export const MAX_MULTI_STEPS = 10_000;
/** A step counts 64 bytes for each name in its path, and the stored bytes that it must read or copy. */
export const MAX_MULTI_WORK_BYTES = 16 * MIB;
/** Half of the leases, so that our own clients are left some. */
export const MAX_ZNODE_SESSIONS = 50_000;
export const MAX_IMPORTED_NODES = 1000;

/** ZooKeeper's own default. */
export const MAX_FRAME_BYTES = MIB - 1;
export const MAX_MULTI_READ_BYTES = 16 * MIB;
export const GREETING_TIMEOUT_MS = 10_000;
export const MAX_LOGINS = 32;
export const MAX_LOGIN_BYTES = KIB;

/** Past either, a connection's further requests stay unread. */
export const MAX_QUEUED_REQUESTS = 4096;
export const MAX_QUEUED_BYTES = 4 * MIB;
/** Past this, a connection's requests wait until it has read some replies. */
export const BACKED_UP_BYTES = MIB;
/** Past this, it is closed. */
export const MAX_UNSENT_BYTES = 128 * MIB;
/** For all connections together. Past either, those that hold the most are closed. */
export const MAX_HELD_BYTES = 384 * MIB;
export const MAX_WATCH_BYTES = 256 * MIB;
/** The writes that one member has passed on, and not yet seen applied. */
export const MAX_RELAYED_BYTES = 4 * MIB;
