// Tells a caller that its certificate does not allow the call, in a form that it understands.
import { client } from "../../protocol/generated/messages.js";
import { ClientOp, RpcStatus, Service } from "../../protocol/services.js";
import { encode, toByteString, tryDecode } from "../../protocol/values.js";
import type { Call } from "../../rpc/caller.js";
import { recordDenial } from "../audit/record-calls.js";
import type { Uses } from "../parts.js";

/** No log reaches this index. */
const NO_SUCH_SESSION = Number.MAX_SAFE_INTEGER;

/**
 * LogCabin's protocol has no way to refuse a session, so the caller gets the id of one that does not exist. Its next
 * command is denied instead, which also shows the audit trail what it was trying to do.
 */
function answerAboutSession(command: client.Command | undefined, error: string): Buffer | undefined {
  if (command?.openSession) return encode(client.CommandReply, { openSession: { clientId: NO_SUCH_SESSION, error } });
  return command?.closeSession ? encode(client.CommandReply, { closeSession: {} }) : undefined;
}

/** LogCabin's clients abort on a service error that they do not know, so they get an ordinary reply where there is one. */
function classicDenial(
  { service, opcode }: Call,
  command: client.Command | undefined,
  error: string,
): Buffer | undefined {
  if (service !== Service.client) return undefined;
  const tree = { status: client.Status.INVALID_ARGUMENT, error };
  if (opcode === ClientOp.query) return encode(client.QueryReply, { tree });
  if (opcode === ClientOp.setConfiguration) {
    return encode(client.SetConfigurationReply, { configurationChanged: { error } });
  }
  return command?.tree ? encode(client.CommandReply, { tree }) : undefined;
}

export function deny(parts: Uses<"counters" | "audit">, call: Call, error: string): void {
  const isCommand = call.service === Service.client && call.opcode === ClientOp.command;
  const command = isCommand ? tryDecode(client.Command, call.body) : undefined;
  const explained = `permission denied: ${error}`;
  const aboutSession = answerAboutSession(command, explained);
  const isKeepAlive = command?.tree?.write && toByteString(command.tree.write.path) === "keepalive";
  if (!aboutSession && !isKeepAlive) {
    parts.counters.refusals.permission++;
    recordDenial(parts, call, error);
  }
  const ordinary = aboutSession ?? (call.caller.usesOurLibrary ? undefined : classicDenial(call, command, explained));
  if (ordinary) {
    call.reply(ordinary);
    return;
  }
  const errorCode = client.ServiceError.Code.PERMISSION_DENIED;
  call.reply(encode(client.ServiceError, { errorCode, error, notApplied: true }), RpcStatus.serviceError);
}
