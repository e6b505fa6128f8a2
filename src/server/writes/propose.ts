// A write's way into the log, and its reply's way back.
//
// In:  MessageSocket cuts a frame from the socket, Caller makes a Call of it, and Router picks its service. The service
//      checks the command, and passes it to `proposeCall`.
// Out: once the entry is committed and applied, the replica calls back. `answerProposal` then replies to the Call.
import protobuf from "protobufjs/minimal.js";
import { withRevision } from "../../protocol/frequent-replies.js";
import { KIB } from "../../protocol/limits.js";
import { CommandType } from "../../protocol/services.js";
import type { Failure } from "../../replica/ports.js";
import type { Call } from "../../rpc/caller.js";
import { AuditedStateMachine } from "../audit/audited-state-machine.js";
import { type RedirectParts, redirect, turnsAway } from "../calls/redirect.js";
import type { Uses } from "../parts.js";

type Parts = RedirectParts & Uses<"stateMachine">;

/** The tag of `owner` (field 100) in the commands of both client services. Appending a field to a message sets it. */
const OWNER_TAG = (100 << 3) | 2;

function withOwner(body: Buffer, owner: string | undefined): Buffer {
  return owner ? Buffer.concat([body, protobuf.Writer.create().uint32(OWNER_TAG).string(owner).finish()]) : body;
}

/** Hands the request's own bytes to the replica, with the caller's identity appended, and answers the call later. */
export function proposeCall(parts: Parts, call: Call, type: number, urgent = false): void {
  if (turnsAway(parts, call)) return;
  const { caller } = call;
  const data = withOwner(call.takeBody(), caller.identity?.owner);
  parts.replica.propose({ type, data }, urgent, (outcome, logged) => {
    if (logged && parts.stateMachine instanceof AuditedStateMachine) {
      parts.stateMachine.recordProposal(caller, logged, typeof outcome === "string" ? undefined : outcome);
    }
    answerProposal(parts, call, type, outcome);
  });
}

/** `outcome` is the state machine's reply, or else the reason that this server has none. */
function answerProposal(parts: Parts, call: Call, type: number, outcome: Buffer | Failure): void {
  const { caller } = call;
  if (typeof outcome === "string") {
    redirect(parts, call, outcome);
  } else if (outcome.length > KIB && caller.isFarBehind) {
    // Large replies that the caller is not reading could fill memory. Its next try finds this one in its session.
    redirect(parts, call, "unknown");
  } else if (type === CommandType.client && caller.usesOurLibrary) {
    // Added here and not by the state machine, whose replies are kept in sessions and so are replicated state.
    call.reply(withRevision(outcome, parts.stateMachine.state.tree.revision));
  } else {
    call.reply(outcome);
  }
}
