// The limits that clients can meet. Replicas enforce several of them while applying commands, so changing one of
// those needs a new state machine version. docs/limits.md lists them all.

export const KIB = 1024;
export const MIB = 1024 * KIB;

export const MAX_PAYLOAD_BYTES = MIB + KIB;
/** Between servers, where the largest command must fit beside an append's own fields. */
export const MAX_PEER_PAYLOAD_BYTES = 4 * MIB;

export const MAX_VALUE_BYTES = MIB;
/** A file's path and contents together, so that any file fits in one request, reply or watch event. */
export const MAX_FILE_BYTES = MAX_PAYLOAD_BYTES - 128;
export const MAX_PATH_BYTES = 4096;
export const MAX_PATH_DEPTH = 256;
export const DEFAULT_MAX_TREE_BYTES = 768 * MIB;

export const MAX_SESSIONS = 100_000;
export const SESSION_TIMEOUT_MS = 3_600_000;
export const MAX_SESSION_REPLY_BYTES = 16 * MIB;
export const MAX_TOTAL_REPLY_BYTES = 128 * MIB;

export const MAX_TRANSACTION_CONDITIONS = 1000;
export const MAX_TRANSACTION_OPERATIONS = 1000;
export const MAX_TRANSACTION_CHANGES = 10_000;
/**
 * The names in a transaction's paths, not counting those that a path shares with the one before it. They are limited
 * because each is a directory to look up, and perhaps to copy.
 */
export const MAX_TRANSACTION_NAMES = 32_000;
export const DEFAULT_PAGE_NAMES = 1000;
export const MAX_PAGE_NAMES = 10_000;

/** Frozen views of subtrees that take more than one page. */
export const MAX_VIEWS = 1024;
export const MAX_VIEWS_PER_CONNECTION = 256;
export const VIEW_IDLE_TIMEOUT_MS = 300_000;
export const VIEW_LIFETIME_MS = 3_600_000;
/** What views may keep alive beyond one copy of the tree. */
export const MAX_VIEW_BYTES = 256 * MIB;

export const MAX_LEASES = 100_000;
export const MAX_LEASED_FILES = 100_000;
export const MIN_LEASE_TTL_MS = 100;
export const MAX_LEASE_TTL_MS = 30 * 24 * 3_600_000;
/** In UTF-8. A certificate's subject is cut to this too, where it is kept or listed. */
export const MAX_LABEL_BYTES = 256;
export const MAX_PAGE_LEASED_PATHS = 5000;

export const MAX_KEY_BYTES = 256;
export const MAX_KEYS = 250_000;
/** For the idempotency keys and the replies that they stand for. */
export const MAX_TOTAL_KEY_BYTES = 96 * MIB;
export const KEY_LIFETIME_MS = 600_000;

export const MAX_HISTORY_BYTES = 32 * MIB;
export const MAX_WATCHERS = 100_000;
export const MAX_LISTED_CONNECTIONS = 2000;

export const MAX_MEMBERS = 31;
export const MAX_ADDRESSES_LENGTH = 1024;
