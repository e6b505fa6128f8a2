// Lists the leases, and shows one.
import { client, extended } from "../../protocol/generated/messages.js";
import { KIB, MAX_PAGE_LEASED_PATHS } from "../../protocol/limits.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { encode, fromByteString, toByteString, toNumber } from "../../protocol/values.js";
import type { Identity } from "../../rpc/identity.js";
import { type Lease, NOBODY } from "../../state/leases.js";
import { failedOutcome, leaseGone } from "../../state/outcomes.js";
import { checkRole } from "../calls/access.js";
import { afterBarrier } from "../calls/read-barrier.js";
import type { RedirectParts } from "../calls/redirect.js";
import { decoding, type Route } from "../calls/router.js";
import type { Uses } from "../parts.js";

type Parts = RedirectParts & Uses<"stateMachine">;
type Listed = extended.LeaseList.Lease.$Properties;

const MAX_PAGE_LEASES = 5000;
/** Of labels or of paths, so that a page fits in a frame. */
const MAX_PAGE_TEXT_BYTES = 512 * KIB;

/**
 * Gives undefined for a lease that has ended, or that the caller may not see. An administrator sees every lease, those
 * that a restore left without an owner included. Others see their own. An identity includes its subtrees, so all the
 * files of its leases are within them.
 */
function viewFor(
  { stateMachine, replica }: Parts,
  identity: Identity | undefined,
): (lease: Lease) => Listed | undefined {
  const { tree, time } = stateMachine.state;
  const now = Math.max(time, replica.status().clusterTime);
  const seesAll = !checkRole(identity, "administer");
  return ({ id, owner, ttl, deadline }) => {
    if (deadline <= now || !(seesAll || owner === identity?.owner)) return undefined;
    return { id, ttl, remaining: Math.min(ttl, Math.ceil(deadline - now)), files: tree.leasedFiles.countOf(id) };
  };
}

function listPage(parts: Parts, request: extended.LeaseListRequest, identity: Identity | undefined): Buffer {
  const [view, after] = [viewFor(parts, identity), toNumber(request.after)];
  const leases: Listed[] = [];
  let bytes = 0;
  for (const lease of parts.stateMachine.state.leases.all()) {
    const listed = lease.id > after && view(lease);
    if (!listed) continue;
    if (leases.length === MAX_PAGE_LEASES || bytes >= MAX_PAGE_TEXT_BYTES) {
      return encode(extended.LeaseList, { leases, more: true });
    }
    if (request.withLabels) listed.label = lease.label;
    bytes += Buffer.byteLength(listed.label ?? "");
    leases.push(listed);
  }
  return encode(extended.LeaseList, { leases });
}

function pageOf(all: Iterable<string>): { paths: Buffer[]; more: boolean } {
  const paths: Buffer[] = [];
  let bytes = 0;
  for (const path of all) {
    if (paths.length === MAX_PAGE_LEASED_PATHS || bytes >= MAX_PAGE_TEXT_BYTES) return { paths, more: true };
    paths.push(fromByteString(path));
    bytes += path.length;
  }
  return { paths, more: false };
}

/** A lease from before state machine version 4 has only the digest of its owner's identity. */
function ownerOf({ owner, ownerName }: Lease): string | undefined {
  return owner === NOBODY ? owner : (ownerName ?? (owner || undefined));
}

function show(parts: Parts, request: extended.LeaseRequest, identity: Identity | undefined): Buffer {
  const { tree, leases } = parts.stateMachine.state;
  const { revision, leasedFiles } = tree;
  const [id, after] = [toNumber(request.id), toByteString(request.after)];
  const lease = leases.get(id);
  const listed = lease && viewFor(parts, identity)(lease);
  if (!lease || !listed) return failedOutcome(leaseGone(id), { revision });
  return encode(extended.LeaseReply, {
    status: client.Status.OK,
    revision,
    lease: { ...listed, label: lease.label },
    owner: ownerOf(lease),
    ...pageOf(after === "" ? leasedFiles.pathsOf(id) : leasedFiles.pathsAfter(id, after)),
  });
}

export function leaseRoutes(parts: Parts): Route[] {
  const list = decoding(extended.LeaseListRequest, (request, call) =>
    afterBarrier(parts, call, () => call.reply(listPage(parts, request, call.caller.identity))),
  );
  const get = decoding(extended.LeaseRequest, (request, call) =>
    afterBarrier(parts, call, () => call.reply(show(parts, request, call.caller.identity)), "inTurn"),
  );
  const shared = { service: Service.extended, needs: "read" } as const;
  return [
    { ...shared, opcode: ExtendedOp.listLeases, name: "list_leases", handle: list },
    { ...shared, opcode: ExtendedOp.getLease, name: "get_lease", statusPlace: "top", handle: get },
  ];
}
