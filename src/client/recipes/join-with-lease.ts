// Gets a lease and a place in a lock's queue with one command, whose reply also names the place ahead.
import { type Cancel, within } from "../../platform/clock.js";
import { extended } from "../../protocol/generated/messages.js";
import { MAX_PATH_BYTES } from "../../protocol/limits.js";
import { encode, toNumber } from "../../protocol/values.js";
import type { ClientParts } from "../calls/client-parts.js";
import { describeGrant } from "../calls/grants.js";
import { HeldLease, isFresh, patienceToRevoke } from "../calls/lease.js";
import { runEnvelope } from "../calls/transactions.js";
import { LeaseExpiredError } from "../errors.js";
import { failureBytes } from "../sessions/numbering.js";
import { onAbort } from "../signals.js";
import type { Lease, LockOptions } from "../types.js";
import { type Bid, placeOf, WITHDRAWAL_PATIENCE_MS } from "./contender.js";
import { entryOf } from "./queue-entry.js";

/** "taken" is for a bid that is made `onlyIfFree`. With undefined, the caller has neither a lease nor a place. */
type Joining = { readonly lease: Lease; readonly outcome: extended.Outcome } | "taken" | undefined;

/** A client that is closed before the reply comes never learns of its place, which then blocks the queue for this long. */
const MAX_TTL_MS = 10_000;

/** Gives undefined unless the cluster is known to have this command, and answers in good time. */
export async function joinWithLease(
  parts: ClientParts,
  bid: Bid,
  { ttlMs, label }: Pick<LockOptions, "label"> & { readonly ttlMs: number },
  patience: AbortSignal,
): Promise<Joining> {
  const { cluster, platform, session } = parts;
  const { timeline } = cluster;
  // Otherwise the command could be sent after its caller has given up, or the lease have no session to be renewed in.
  const isReady = session.isReady && parts.leaseSession.isReady;
  if (!isReady || !timeline?.hasEpochs || ttlMs > MAX_TTL_MS) return undefined;
  const { clock } = platform;
  const body = encode(extended.PlaceWithLease, {
    place: placeOf(bid, 0),
    grant: describeGrant(platform, ttlMs, { label }),
  });
  const sentAt = clock.now();
  const take = async (outcome: extended.Outcome): Promise<Joining> => {
    if (!entryOf(outcome)) return "taken";
    if (cluster.timeline !== timeline) return undefined;
    const lease = parts.keep(new HeldLease(parts, toNumber(outcome.revision), ttlMs, sentAt));
    if (isFresh(clock, sentAt, ttlMs) && !patience.aborted && !parts.isClosing) return { lease, outcome };
    await lease.revoke({ timeoutMs: patienceToRevoke(ttlMs) }).catch(() => {});
    return undefined;
  };

  // It outlasts the caller's patience, since a place that nobody learns of blocks the queue until its lease ends.
  const abandoning = new AbortController();
  const joining = runEnvelope(
    session,
    { kind: "joinWithLease", body },
    {
      timeoutMs: 0,
      signal: abandoning.signal,
      bindings: [{ timeline, subject: "the lock's queue", Kind: LeaseExpiredError }],
      failureBytes: failureBytes(MAX_PATH_BYTES, false),
    },
  ).then(take);
  const cancellers: Cancel[] = [parts.cleanUps.atClose(() => joining.then(() => {}))];
  const afterGivingUp = new Promise<Joining>((resolve) => {
    const giveUp = (): void => {
      cancellers.push(clock.after(patienceToRevoke(ttlMs), () => abandoning.abort()));
      resolve(within(clock, WITHDRAWAL_PATIENCE_MS, joining, "still leaving the queue").catch(() => undefined));
    };
    cancellers.push(onAbort(patience, giveUp));
  });
  const ended = joining.finally(() => {
    for (const cancel of cancellers) cancel();
  });
  return Promise.race([ended, afterGivingUp]);
}
