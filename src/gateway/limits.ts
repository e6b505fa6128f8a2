// The gateway's own limits. docs/limits.md lists them all.
import { KIB, MAX_VIEWS_PER_CONNECTION, MIB } from "../protocol/limits.js";

export const MAX_CONNECTIONS = 20_000;
/** Room for the longest path and the longest `after`, with every byte percent-encoded. */
export const MAX_HEADER_BYTES = 40 * KIB;
/** JSON can take six characters for each byte of the largest transaction. */
export const MAX_JSON_BYTES = 8 * MIB;
export const MAX_TOTAL_BODY_BYTES = 256 * MIB;
/** Of all answers that are sent whole, which is all but streams and recursive reads. */
export const MAX_UNREAD_ANSWER_BYTES = 512 * MIB;
/** Requests sent on one connection ahead of the one being answered. */
export const MAX_PIPELINED_REQUESTS = 1024;

/** With the reads that wait for a change, since each holds a watch. */
export const MAX_STREAMS = 10_000;
/** Events that have been written to all streams together, and that their readers have not taken. */
export const MAX_UNREAD_EVENT_BYTES = 512 * MIB;
export const MAX_HELD_DIRECTORY_BYTES = 128 * MIB;
export const MAX_LOCK_WAITERS = 5000;
export const MAX_WAIT_MS = 300_000;
export const MAX_WALKS: number = MAX_VIEWS_PER_CONNECTION;
/** The cluster sends it back, and keeps that reply, each time a waiter asks again. */
export const MAX_LOCK_VALUE_BYTES = KIB;

/** How long a call waits for a leader, unless the gateway is told otherwise. Several elections fit in it. */
export const DEFAULT_CALL_TIMEOUT_MS = 5000;
export const LINK_CHECK_PERIOD_MS = 1000;
/** However short the timeout of calls is, streams and waits outlast a failover. */
export const MIN_CUT_OFF_MS = 5000;
export const HEADERS_TIMEOUT_MS = 10_000;
export const REQUEST_TIMEOUT_MS = 30_000;
/** Longer than the minute after which most load balancers drop an idle connection, so that they close first. */
export const IDLE_CONNECTION_MS = 75_000;
export const STREAM_KEEP_ALIVE_MS = 5000;
export const MAX_READER_STALL_MS = 60_000;
export const STOP_GRACE_MS = 10_000;
