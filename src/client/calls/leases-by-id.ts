// Leases that the library does not renew. Their holders renew and revoke them by id.

import { extended } from "../../protocol/generated/messages.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { encode, toNumber } from "../../protocol/values.js";
import { wholeNumber } from "../arguments.js";
import type { Channel } from "../cluster/channel.js";
import { limitsOf, type RequestKind } from "../cluster/request.js";
import { IN_LEASE_LIST } from "../cluster/revisions.js";
import { throwAsPartlyDone } from "../errors.js";
import { releaseOptions } from "../options.js";
import type { Session } from "../sessions/session.js";
import type { CallOptions, DetachedLease, LeaseInfo, LeaseReference } from "../types.js";
import type { ClientParts } from "./client-parts.js";
import { untilRevoked } from "./lease.js";
import { bindLease, noteLease } from "./origins.js";
import { leaseIdOf, runCommandV3 } from "./transactions.js";

const LIST_LEASES: RequestKind = {
  service: Service.extended,
  opcode: ExtendedOp.listLeases,
  writes: false,
  findRevision: IN_LEASE_LIST,
};

/** Returns a function that ends the lease and removes some of its files. A large lease needs several calls. */
function revoker(session: Session, lease: LeaseReference, options?: CallOptions): () => Promise<extended.Outcome> {
  const command = { revokeLease: leaseIdOf(lease) };
  const limits = limitsOf(options, [bindLease(lease, session.channel.cluster.timeline)]);
  return () => runCommandV3(session, command, limits);
}

export async function grantDetachedLease(
  session: Session,
  ttlMs: number,
  options: CallOptions,
): Promise<DetachedLease> {
  const { revision } = await runCommandV3(session, { grantLease: wholeNumber(ttlMs, "ttlMs") }, limitsOf(options));
  const lease: DetachedLease = {
    id: toNumber(revision),
    ttlMs,
    async revoke(limits?: CallOptions): Promise<void> {
      await untilRevoked(revoker(session, lease, releaseOptions(limits)));
    },
    [Symbol.asyncDispose]: () => lease.revoke(),
  };
  noteLease(lease, session.channel.cluster.timeline);
  return lease;
}

export async function renewLease(
  session: Session,
  lease: LeaseReference,
  options: CallOptions | undefined,
): Promise<{ id: number; ttlMs: number }> {
  const id = leaseIdOf(lease);
  const limits = limitsOf(options, [bindLease(lease, session.channel.cluster.timeline)]);
  return { id, ttlMs: toNumber((await runCommandV3(session, { renewLease: id }, limits)).ttl) };
}

export async function revokeLease(parts: ClientParts, lease: LeaseReference, options?: CallOptions): Promise<void> {
  // The main session keeps it behind the writes already sent, which may need the lease.
  const revoke = revoker(parts.session, lease, options);
  const { results } = await revoke();
  parts.noteRevoked(leaseIdOf(lease));
  if (results[0]?.more) await untilRevoked(revoke).catch(throwAsPartlyDone);
}

/** A lease that lives throughout appears exactly once. */
export async function listLeases(channel: Channel, options: CallOptions | undefined): Promise<LeaseInfo[]> {
  const all: LeaseInfo[] = [];
  const interpret = (body: Buffer): extended.LeaseList => extended.LeaseList.decode(body);
  for (let more = true; more; ) {
    const after = all.at(-1)?.id;
    const limits = limitsOf(options, after === undefined ? [] : [bindLease(after, channel.cluster.timeline)]);
    const page = await channel.call(LIST_LEASES, encode(extended.LeaseListRequest, { after }), interpret, limits);
    for (const { id, ttl, remaining, files } of page.leases) {
      all.push({ id: toNumber(id), ttlMs: toNumber(ttl), remainingMs: toNumber(remaining), files });
    }
    more = page.more;
  }
  return all;
}
