import { extended } from "../../protocol/generated/messages.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { encode, toNumber } from "../../protocol/values.js";
import type { Identity } from "../../rpc/identity.js";
import { checkRole } from "../calls/access.js";
import { afterBarrier } from "../calls/read-barrier.js";
import type { RedirectParts } from "../calls/redirect.js";
import { decoding, type Route } from "../calls/router.js";
import type { Uses } from "../parts.js";

type Parts = RedirectParts & Uses<"stateMachine">;

const MAX_PAGE_LEASES = 5000;

/** An administrator sees every lease, those that a restore left without an owner included. Others see their own. */
function listPage({ stateMachine, replica }: Parts, after: number, identity: Identity | undefined): Buffer {
  const { tree, leases, time } = stateMachine.state;
  const now = Math.max(time, replica.status().clusterTime);
  const seesAll = !checkRole(identity, "administer");
  const page: extended.LeaseList.Lease.$Properties[] = [];
  for (const { id, owner, ttl, deadline } of leases.all()) {
    if (id <= after || deadline <= now || !(seesAll || owner === identity?.owner)) continue;
    if (page.length === MAX_PAGE_LEASES) return encode(extended.LeaseList, { leases: page, more: true });
    page.push({
      id,
      ttl,
      remaining: Math.min(ttl, Math.ceil(deadline - now)),
      files: tree.leasedFiles.countOf(id),
    });
  }
  return encode(extended.LeaseList, { leases: page });
}

export function leaseListRoute(parts: Parts): Route {
  const handle = decoding(extended.LeaseListRequest, ({ after }, call) =>
    afterBarrier(parts, call, () => call.reply(listPage(parts, toNumber(after), call.caller.identity))),
  );
  return { service: Service.extended, opcode: ExtendedOp.listLeases, name: "list_leases", needs: "read", handle };
}
