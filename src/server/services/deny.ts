// Tells a caller that its certificate does not allow the call, in a form that it understands.
import { client } from "../../protocol/generated/messages.js";
import { ClientOp, RpcStatus, Service } from "../../protocol/services.js";
import { encode, tryDecode } from "../../protocol/values.js";
import type { Call } from "../../rpc/caller.js";
import type { Uses } from "../parts.js";

/** No log reaches this index. LogCabin's clients cannot be refused a session, so they get one that is good for nothing. */
const NO_SUCH_SESSION = Number.MAX_SAFE_INTEGER;

/** LogCabin's clients abort on a service error that they do not know, so they get an ordinary reply where there is one. */
function classicDenial({ service, opcode, body }: Call, error: string): Buffer | undefined {
  if (service !== Service.client) return undefined;
  const tree = { status: client.Status.INVALID_ARGUMENT, error };
  if (opcode === ClientOp.query) return encode(client.QueryReply, { tree });
  if (opcode === ClientOp.setConfiguration) {
    return encode(client.SetConfigurationReply, { configurationChanged: { error } });
  }
  const command = opcode === ClientOp.command ? tryDecode(client.Command, body) : undefined;
  if (command?.tree) return encode(client.CommandReply, { tree });
  if (command?.openSession) return encode(client.CommandReply, { openSession: { clientId: NO_SUCH_SESSION, error } });
  return command?.closeSession ? encode(client.CommandReply, { closeSession: {} }) : undefined;
}

export function deny({ counters }: Uses<"counters">, call: Call, error: string): void {
  counters.refusals.permission++;
  const classic = call.caller.knowsOurErrors ? undefined : classicDenial(call, `permission denied: ${error}`);
  if (classic) {
    call.reply(classic);
    return;
  }
  const errorCode = client.ServiceError.Code.PERMISSION_DENIED;
  call.reply(encode(client.ServiceError, { errorCode, error, notApplied: true }), RpcStatus.serviceError);
}
