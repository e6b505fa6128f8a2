// A write's way into the log, and its reply's way back.
import protobuf from "protobufjs/minimal.js";
import { KIB } from "../../protocol/limits.js";
import { CommandType } from "../../protocol/services.js";
import type { Call } from "../../rpc/caller.js";
import { AuditedStateMachine } from "../audit/changes.js";
import type { Uses } from "../parts.js";
import { type RedirectParts, redirect, turnsAwayAsImpostor } from "./redirect.js";

type Parts = RedirectParts & Uses<"stateMachine">;

/** Field 100, length-delimited, in the commands of both client services. */
const OWNER_TAG = (100 << 3) | 2;

function withOwner(body: Buffer, owner: string | undefined): Buffer {
  return owner ? Buffer.concat([body, protobuf.Writer.create().uint32(OWNER_TAG).string(owner).finish()]) : body;
}

/** Field 100, a varint, in service 1's reply. It is added here, because the reply itself is kept in the session. */
const REVISION_TAG = 100 << 3;

function withRevision(reply: Buffer, revision: number): Buffer {
  return Buffer.concat([reply, protobuf.Writer.create().uint32(REVISION_TAG).uint64(revision).finish()]);
}

/** Logs the request as it was received, with the caller's identity appended. */
export function proposeCall(parts: Parts, call: Call, type: number, urgent = false): void {
  if (turnsAwayAsImpostor(parts, call)) return;
  const { caller } = call;
  const data = withOwner(call.takeBody(), caller.identity?.owner);
  parts.replica.propose({ type, data }, urgent, (outcome, logged) => {
    if (logged && parts.stateMachine instanceof AuditedStateMachine) {
      parts.stateMachine.recordProposal(caller, logged, typeof outcome === "string" ? undefined : outcome);
    }
    if (typeof outcome === "string") redirect(parts, call, outcome);
    // Repeats of a command with a large reply could fill memory. The caller's next try finds the reply in its session.
    else if (outcome.length > KIB && caller.isFarBehind) redirect(parts, call, "unknown");
    else if (type !== CommandType.client || !caller.knowsOurErrors) call.reply(outcome);
    else call.reply(withRevision(outcome, parts.stateMachine.state.tree.revision));
  });
}
