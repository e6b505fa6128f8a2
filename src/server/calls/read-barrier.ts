// A read's way to the state machine.
import { extended } from "../../protocol/generated/messages.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { EMPTY, toNumber } from "../../protocol/values.js";
import type { ReadCallback } from "../../replica/ports.js";
import type { Call } from "../../rpc/caller.js";
import { MEMBER_ROLES_VERSION } from "../../state/state.js";
import type { Uses } from "../parts.js";
import { type RedirectParts, redirect, turnsAway } from "./redirect.js";
import { decoding, type Route } from "./router.js";

type ReadParts = RedirectParts & Uses<"stateMachine">;
/** How a read waits for room to reply. "inTurn" is for one that is costly, and so must take turns with other callers. */
type Pace = "whenWritable" | "inTurn";

function unlessRestoring(parts: RedirectParts, call: Call, proceed: () => void): void {
  if (parts.replica.isRestoring) redirect(parts, call);
  else proceed();
}

function thenProceed(parts: RedirectParts, call: Call, proceed: () => void, pace: Pace): ReadCallback {
  return (failure) => {
    if (failure) redirect(parts, call, failure);
    else call.caller[pace](() => unlessRestoring(parts, call, proceed));
  };
}

/** Runs `proceed` on the leader, once the state is linearizable for this call and the caller has room for a reply. */
export function afterBarrier(parts: RedirectParts, call: Call, proceed: () => void, pace: Pace = "whenWritable"): void {
  if (!turnsAway(parts, call)) parts.replica.read(call.heldBytes, thenProceed(parts, call, proceed, pace));
}

/** Asks the leader for a read index, if the cluster's version allows that. Before then, only a leader serves reads. */
export function readOnMember({ replica, stateMachine }: ReadParts, requestBytes: number, done: ReadCallback): void {
  if (stateMachine.state.version >= MEMBER_ROLES_VERSION) replica.readOnMember(requestBytes, done);
  else replica.read(requestBytes, done);
}

/** Like `afterBarrier`, but any member serves the read if the caller has asked for that with `readHere`. */
export function whenReadable(parts: ReadParts, call: Call, proceed: () => void, pace: Pace = "whenWritable"): void {
  const { replica } = parts;
  const { readsHere } = call.caller;
  if (!readsHere) {
    afterBarrier(parts, call, proceed, pace);
  } else if (!turnsAway(parts, call)) {
    const done = thenProceed(parts, call, proceed, pace);
    // Older servers do not tell a client the revision of its writes, so a stale read could miss one of them.
    const mayBeStale = readsHere.stale && parts.stateMachine.state.version >= MEMBER_ROLES_VERSION;
    if (mayBeStale && replica.mayReadStale(readsHere.leastRevision))
      call.caller.inTurn(() => unlessRestoring(parts, call, proceed));
    else if (readsHere.stale && !replica.leaderId) done("notLeader");
    // This includes a stale read that this server is too far behind to answer. It waits as a linearizable one does.
    else readOnMember(parts, call.heldBytes, done);
  }
}

export function readHereRoute(): Route {
  const handle = decoding(extended.ReadHere, ({ stale, leastRevision }, call) => {
    call.caller.readsHere = { stale, leastRevision: toNumber(leastRevision) };
    call.reply(EMPTY);
  });
  return { service: Service.extended, opcode: ExtendedOp.readHere, name: "read_here", needs: "connect", handle };
}
