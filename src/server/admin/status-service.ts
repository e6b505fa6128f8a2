// What a server says of itself and of the membership. Clients learn from it which cluster they are in, its members, and
// the epochs by which they notice a rollback.
import { extended } from "../../protocol/generated/messages.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { encode } from "../../protocol/values.js";
import { type EpochStart, epochAt } from "../../raft/lineage.js";
import type { Caller } from "../../rpc/caller.js";
import { decoding, type Route } from "../calls/router.js";
import { collectStatus, type StatusParts } from "../monitoring/server-status.js";
import type { Uses } from "../parts.js";

const BEFORE_ANY_EPOCH: EpochStart = [0, 0];

function encodeStatus(parts: StatusParts, withEpochs: boolean): Buffer {
  const status = collectStatus(parts);
  if (!withEpochs) return encode(extended.ServerStatus, status);
  // An epoch that is not committed may yet be replaced, which a client would take for a rollback.
  const lineage = parts.replica.committedLineage;
  const starts = epochAt(lineage, 0) === 0 ? [BEFORE_ANY_EPOCH, ...lineage.epochs] : lineage.epochs;
  return encode(extended.ServerStatus, {
    ...status,
    epochStarts: starts.map(([index]) => index),
    epochs: starts.map(([, epoch]) => epoch),
    appliedIndex: parts.replica.status().appliedIndex,
    used: lineage.ancestors[0]?.isLeftBehind,
  });
}

function subscribe(subscribers: Set<Caller>, caller: Caller): void {
  if (subscribers.has(caller)) return;
  subscribers.add(caller);
  caller.whenClosed(() => subscribers.delete(caller));
}

export function statusRoute(parts: StatusParts & Uses<"changes">): Route {
  const [memberFollowers, epochFollowers] = [new Set<Caller>(), new Set<Caller>()];
  let announcedEpoch: number | undefined;
  parts.changes.on("configuration", () => {
    if (memberFollowers.size === 0) return;
    const notice = encodeStatus(parts, false);
    for (const caller of memberFollowers) if (!caller.isFarBehind) caller.sendNotice(notice);
  });
  // This fires before the epoch's first entry is applied, so the notice is ahead of every reply from that epoch.
  parts.changes.on("lineage", () => {
    const epoch = parts.replica.committedLineage.epochs.at(-1)?.[1];
    if (epoch === announcedEpoch) return;
    announcedEpoch = epoch;
    const notice = encodeStatus(parts, true);
    for (const caller of epochFollowers) {
      // A caller that missed the notice would put later revisions in the wrong epoch.
      if (caller.isFarBehind) caller.messages.close();
      else caller.sendNotice(notice);
    }
  });
  const handle = decoding(extended.StatusRequest, ({ followMembers, followEpochs }, call) => {
    const { caller } = call;
    if (followMembers) subscribe(memberFollowers, caller);
    if (followEpochs) subscribe(epochFollowers, caller);
    caller.whenWritable(() => call.reply(encodeStatus(parts, followEpochs)));
  });
  return { service: Service.extended, opcode: ExtendedOp.status, name: "status", needs: "connect", handle };
}
