// Leases that the library does not renew. Their holders renew and revoke them by id.

import { extended } from "../../protocol/generated/messages.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { encode, toNumber } from "../../protocol/values.js";
import type { Channel } from "../cluster/channel.js";
import { limitsOf, type RequestKind } from "../cluster/request.js";
import { IN_LEASE_LIST, IN_OUTCOME } from "../cluster/revisions.js";
import { throwAsPartlyDone } from "../errors.js";
import { releaseOptions } from "../options.js";
import { pathToBytes, pathToText } from "../paths.js";
import { checkStatus } from "../sessions/replies.js";
import type { Session } from "../sessions/session.js";
import type {
  CallOptions,
  DetachedLease,
  GrantOptions,
  LeaseDetails,
  LeaseInfo,
  LeaseListOptions,
  LeasePageOptions,
  LeaseReference,
} from "../types.js";
import type { ClientParts } from "./client-parts.js";
import { requestLease } from "./grants.js";
import { untilRevoked } from "./lease.js";
import { bindLease, noteLease } from "./origins.js";
import { leaseIdOf, runCommandV3 } from "./transactions.js";

const LIST_LEASES: RequestKind = {
  service: Service.extended,
  opcode: ExtendedOp.listLeases,
  writes: false,
  findRevision: IN_LEASE_LIST,
};
const GET_LEASE: RequestKind = { ...LIST_LEASES, opcode: ExtendedOp.getLease, findRevision: IN_OUTCOME };

/** Returns a function that ends the lease and removes some of its files. A large lease needs several calls. */
function revoker(session: Session, lease: LeaseReference, options?: CallOptions): () => Promise<extended.Outcome> {
  const command = { revokeLease: leaseIdOf(lease) };
  const limits = limitsOf(options, [bindLease(lease, session.channel.cluster.timeline)]);
  return () => runCommandV3(session, command, limits);
}

export async function grantDetachedLease(
  session: Session,
  ttlMs: number,
  options: GrantOptions,
): Promise<DetachedLease> {
  const lease: DetachedLease = {
    id: await requestLease(session, runCommandV3, ttlMs, options),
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

function infoOf({ id, ttl, remaining, files }: extended.LeaseList.Lease.$Properties): LeaseInfo {
  return { id: toNumber(id), ttlMs: toNumber(ttl), remainingMs: toNumber(remaining), files };
}

export function getLease(channel: Channel, lease: LeaseReference, options: LeasePageOptions): Promise<LeaseDetails> {
  const request = encode(extended.LeaseRequest, { id: leaseIdOf(lease), after: pathToBytes(options.after ?? "") });
  const interpret = (body: Buffer): LeaseDetails => {
    const reply = checkStatus(extended.LeaseReply.decode(body));
    const listed = reply.lease as extended.LeaseList.Lease;
    const { owner, paths, more } = reply;
    return { ...infoOf(listed), label: listed.label, owner, paths: paths.map(pathToText), more };
  };
  return channel.call(GET_LEASE, request, interpret, limitsOf(options, [bindLease(lease, channel.cluster.timeline)]));
}

/** A lease that lives throughout appears exactly once. */
export async function listLeases(channel: Channel, options: LeaseListOptions | undefined): Promise<LeaseInfo[]> {
  const withLabels = options?.labels;
  const all: LeaseInfo[] = [];
  const interpret = (body: Buffer): extended.LeaseList => extended.LeaseList.decode(body);
  for (let more = true; more; ) {
    const after = all.at(-1)?.id;
    const limits = limitsOf(options, after === undefined ? [] : [bindLease(after, channel.cluster.timeline)]);
    const request = encode(extended.LeaseListRequest, { after, withLabels });
    const page = await channel.call(LIST_LEASES, request, interpret, limits);
    for (const lease of page.leases) all.push({ ...infoOf(lease), ...(withLabels && { label: lease.label ?? "" }) });
    more = page.more;
  }
  return all;
}
