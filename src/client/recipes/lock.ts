// A lock is a directory. Each contender adds a leased file named after its revision, and the first file holds the lock.
import { within } from "../../platform/clock.js";
import type { ClientParts } from "../calls/client-parts.js";
import {
  AbortError,
  ClosedError,
  InvalidArgumentError,
  LeaseExpiredError,
  SessionExpiredError,
  TimeoutError,
} from "../errors.js";
import { contentsToBytes, pathToBytes } from "../paths.js";
import { afterTimeout, onAbort } from "../signals.js";
import type { Lock, LockOptions } from "../types.js";
import { type Bid, Contender, WITHDRAWAL_PATIENCE_MS } from "./contender.js";
import { joinWithLease } from "./join-with-lease.js";

export const DEFAULT_TTL_MS = 10_000;

/** One turn in the queue, under one lease. `patience` aborts with the error to give up with. */
async function queueOnce(
  parts: ClientParts,
  bid: Bid,
  { lease: given, ttlMs = DEFAULT_TTL_MS, label, onWaiting }: LockOptions,
  patience: AbortSignal,
): Promise<Lock | undefined> {
  patience.throwIfAborted();
  if (parts.isClosing) throw parts.closing.reason;
  const joined = given ? undefined : await joinWithLease(parts, bid, { ttlMs, label }, patience);
  if (parts.isClosing) throw parts.closing.reason;
  if (joined === "taken") return patience.aborted ? Promise.reject(patience.reason) : undefined;
  const lease = given ?? joined?.lease ?? (await parts.grantLease(ttlMs, { timeoutMs: 0, signal: patience, label }));
  const contender = new Contender(parts, bid, lease, !given, joined?.outcome);
  const acquired = contender.acquire(onWaiting);
  const giveUp = (): void => contender.giveUp(patience.reason);
  const stopListening = onAbort(patience, giveUp);
  if (patience.aborted) giveUp();
  let lock: Lock | undefined;
  try {
    lock = await acquired;
    return lock;
  } finally {
    stopListening();
    if (!lock) {
      const withdrawn = contender.release({ timeoutMs: WITHDRAWAL_PATIENCE_MS });
      await within(parts.platform.clock, WITHDRAWAL_PATIENCE_MS, withdrawn, "still leaving the queue").catch(() => {});
    }
  }
}

/** Undefined only for a bid that is made `onlyIfFree`. */
export async function acquireLock(parts: ClientParts, given: Bid, options: LockOptions): Promise<Lock | undefined> {
  const { directory, contents, onlyIfFree } = given;
  // Checked here, because a mistake found after the lease was granted would leave it renewing.
  pathToBytes(directory);
  // An empty contents condition also holds when the file is gone, so it would fence nothing.
  if (contentsToBytes(contents).length === 0) throw new InvalidArgumentError("a candidate's value must not be empty");
  const bid = { ...given, contents: typeof contents === "string" ? contents : Buffer.from(contents) };
  const { timeoutMs = onlyIfFree ? parts.cluster.defaultTimeoutMs : 0, signal, lease, ttlMs } = options;
  if (lease && ttlMs !== undefined && ttlMs !== lease.ttlMs) {
    throw new InvalidArgumentError("ttlMs is for a lock's own lease; give either it or a lease");
  }
  if (lease && typeof options.label === "string") {
    throw new InvalidArgumentError("label is for a lock's own lease; give it to grantLease instead");
  }
  if (lease !== undefined && !lease?.signal) {
    throw new InvalidArgumentError("lease must be one that grantLease gave, and that the library renews");
  }
  const patience = new AbortController();
  const abort = (): void =>
    patience.abort(new AbortError("waiting for the lock was aborted", { cause: signal?.reason }));
  const timeOut = (): void =>
    patience.abort(new TimeoutError(`did not get the lock ${JSON.stringify(directory)} within ${timeoutMs} ms`));
  const cancellers = [afterTimeout(parts.platform.clock, timeoutMs, timeOut), signal && onAbort(signal, abort)];
  if (signal?.aborted) abort();
  try {
    for (;;) {
      try {
        return await queueOnce(parts, bid, options, patience.signal);
      } catch (error) {
        patience.signal.throwIfAborted();
        if (parts.isClosing) throw new ClosedError("the client was closed");
        // An outage ends a waiter's own lease. It holds nothing yet, so it simply queues again.
        if (lease || !(error instanceof LeaseExpiredError || error instanceof SessionExpiredError)) throw error;
      }
    }
  } finally {
    for (const cancel of cancellers) cancel?.();
  }
}
