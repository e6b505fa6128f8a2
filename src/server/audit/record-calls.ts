// Records denials, and administrative acts, which also go to the ordinary log.
import { client, control, extended } from "../../protocol/generated/messages.js";
import { ControlOp, ExtendedOp, RpcStatus, Service } from "../../protocol/services.js";
import { isPresent, toNumber, tryDecode } from "../../protocol/values.js";
import type { Call, ReplyObserver } from "../../rpc/caller.js";
import type { Uses } from "../parts.js";
import { describeCall } from "./describe-calls.js";

/** So that a caller with no rights cannot fill the trail with a few requests. */
const MAX_DENIED_PATHS = 16;
const MAX_REASON_LENGTH = 1024;

export type AdminCallParts = Uses<"audit" | "logs" | "stateMachine">;

export function recordDenial({ audit }: Uses<"audit">, call: Call, reason: string): void {
  if (!audit) return;
  const { operation, paths, details } = describeCall(call);
  const operations = (details as { operations?: string[] } | undefined)?.operations?.slice(0, MAX_DENIED_PATHS);
  const morePaths = paths.length > MAX_DENIED_PATHS ? paths.length - MAX_DENIED_PATHS : undefined;
  audit.record(call.caller, {
    operation,
    paths: paths.slice(0, MAX_DENIED_PATHS),
    outcome: "denied",
    details: { ...details, operations, morePaths, reason },
  });
}

/** The error in an ordinary reply, if it has one. */
function errorOf({ service, opcode }: Call, body: Buffer): string | undefined {
  if (service === Service.client || (service === Service.extended && opcode === ExtendedOp.setMembers)) {
    const reply = tryDecode(client.SetConfigurationReply, body);
    return (reply?.configurationBad ?? reply?.configurationChanged)?.error ?? undefined;
  }
  if (service === Service.extended) {
    if (opcode === ExtendedOp.getClients) return undefined;
    if (opcode === ExtendedOp.choose) return tryDecode(extended.ChoiceReply, body)?.error;
    if (opcode === ExtendedOp.verify) return tryDecode(extended.VerifyReply, body)?.error;
    if (opcode === ExtendedOp.relocate) return tryDecode(extended.RelocateReply, body)?.error;
    return (opcode === ExtendedOp.backup ? tryDecode(extended.BackupReply, body) : tryDecode(extended.Transfer, body))
      ?.error;
  }
  const canFail =
    opcode === ControlOp.setLogFilename || opcode === ControlOp.reopenLog || opcode === ControlOp.snapshot;
  return canFail ? tryDecode(control.Text, body)?.text : undefined;
}

/** Undefined when the caller was only sent on to the leader. */
function outcomeOf(call: Call, status: number, body: Buffer): { outcome: string; reason?: string } | undefined {
  if (status === RpcStatus.serviceError) {
    return tryDecode(client.ServiceError, body)?.notApplied ? undefined : { outcome: "unknown" };
  }
  const reason = status === RpcStatus.ok ? errorOf(call, body) : "the request is invalid";
  return reason ? { outcome: "failed", reason: reason.slice(0, MAX_REASON_LENGTH) } : { outcome: "ok" };
}

/** Whether it only goes on with an act that has been recorded. Beginning to read a member's data is an act of its own. */
function isFollowUp({ service, opcode, body }: Call): boolean {
  if (service !== Service.extended) return false;
  if (opcode === ExtendedOp.backup) return toNumber(tryDecode(extended.BackupRequest, body)?.offset) > 0;
  const verify = opcode === ExtendedOp.verify ? tryDecode(extended.VerifyRequest, body) : undefined;
  return !!verify && isPresent(verify, "pollId") && (!isPresent(verify, "offset") || toNumber(verify.offset) > 0);
}

/** Gives the observer for an administrator's call, which records it when it is answered. */
export function observeAdminCall(
  { audit, logs, stateMachine }: AdminCallParts,
  call: Call,
  tally: ReplyObserver,
): ReplyObserver {
  if (isFollowUp(call)) return tally;
  const { operation, details } = describeCall(call);
  const { identity, address } = call.caller;
  const asked = `${identity ? `"${identity.name}"` : "a caller"} at ${address} asked for ${operation}`;
  const fields = { identity: identity?.name ?? null, address, operation, ...details };
  // A change to the log's file or policy may hide the line about its outcome, so it is logged beforehand too.
  if (operation.startsWith("setLog")) logs.of.server.info(fields, asked);
  return {
    onReply(status, body): void {
      tally.onReply(status, body);
      const result = outcomeOf(call, status, Buffer.from(body.buffer, body.byteOffset, body.length));
      if (!result) return;
      const { outcome, reason } = result;
      const { revision } = stateMachine.state.tree;
      audit?.record(call.caller, { operation, paths: [], revision, outcome, details: { ...details, reason } });
      // Monitors ask the same question all day, so a repeated read is logged only now and then.
      if (operation.startsWith("get") && !logs.isDue(`${identity?.name} ${operation}`)) return;
      logs.of.server.info({ ...fields, outcome, reason }, `${asked}: ${outcome}`);
    },
  };
}
