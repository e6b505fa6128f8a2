// What any server tells a client about who it is.
import { client } from "../../protocol/generated/messages.js";
import { ClientOp, Service } from "../../protocol/services.js";
import { encode, isPresent, toServerId, toWireId } from "../../protocol/values.js";
import type { Call } from "../../rpc/caller.js";
import { checkRole } from "../calls/access.js";
import { decoding, type Route } from "../calls/router.js";
import type { Uses } from "../parts.js";

type Parts = Uses<"config">;

const MAX_UUID_LENGTH = 1024;

function verifyHandler({ config }: Parts): Route["handle"] {
  // A server with no clusterUUID adopts the first that an administrator sends. That one is checked only against
  // clients, and only until a restart, so that a client cannot make the servers refuse each other.
  let clusterUuid = config.clusterUUID;
  return decoding(client.Recipient, (request, call: Call) => {
    let error: string | undefined;
    if (request.clusterUuid.length > MAX_UUID_LENGTH) {
      error = `a cluster UUID may have ${MAX_UUID_LENGTH} characters`;
    } else if (clusterUuid && request.clusterUuid && clusterUuid !== request.clusterUuid) {
      error = `this server is in cluster ${JSON.stringify(clusterUuid)}, not ${JSON.stringify(request.clusterUuid)}`;
    } else if (isPresent(request, "serverId") && toServerId(request.serverId) !== config.serverId) {
      error = `this is server ${config.serverId}, not server ${toServerId(request.serverId)}`;
    } else if (!checkRole(call.caller.identity, "administer")) {
      clusterUuid ||= request.clusterUuid;
    }
    const known = { clusterUuid: clusterUuid || undefined, serverId: toWireId(config.serverId) };
    call.reply(encode(client.Recipient, { ...known, ok: error === undefined, error }));
  });
}

export function identityRoutes(parts: Parts): Route[] {
  const service = Service.client;
  const { serverId, addresses } = parts.config;
  const info = encode(client.ServerInfoReply, { server: { serverId: toWireId(serverId), addresses } });
  const giveInfo = decoding(client.Empty, (_, call) => call.reply(info));
  return [
    { service, opcode: ClientOp.verifyRecipient, name: "verify", needs: "connect", handle: verifyHandler(parts) },
    { service, opcode: ClientOp.getServerInfo, name: "server_info", needs: "connect", handle: giveInfo },
  ];
}
