// Service 1, LogCabin's own: reads, writes and sessions. Its membership calls are in membership-service.ts.
import { client } from "../../protocol/generated/messages.js";
import { ClientOp, CommandType, RpcStatus, Service } from "../../protocol/services.js";
import { encode, isPresent, toServerId, toWireId } from "../../protocol/values.js";
import type { Call } from "../../rpc/caller.js";
import { parseClientCommand, parseClientQuery } from "../../state/admission.js";
import { answerClientQuery } from "../../state/client-requests.js";
import type { Uses } from "../parts.js";
import { checkPaths, checkRole } from "./access.js";
import { deny } from "./deny.js";
import { proposeCall } from "./propose.js";
import { afterBarrier, whenReadable } from "./read-barrier.js";
import type { RedirectParts } from "./redirect.js";
import { decoding, type Route } from "./router.js";

type Parts = RedirectParts & Uses<"stateMachine" | "config">;

const MAX_UUID_LENGTH = 1024;

function queryHandler(parts: Parts): Route["handle"] {
  const { counters, stateMachine } = parts;
  const [reads, lists] = [counters.tally("read", "nested"), counters.tally("list_directory", "nested")];
  return (call) => {
    const request = parseClientQuery(call.body);
    if (!request) return call.reject(RpcStatus.invalidRequest);
    call.observer = request.read ? reads : lists;
    const denial = checkPaths(call.caller.identity, () => [request.read, request.listDirectory, request.condition]);
    if (denial) return deny(parts, call, denial);
    whenReadable(parts, call, () =>
      call.reply(answerClientQuery(stateMachine.state.tree, request, call.caller.usesOurLibrary)),
    );
  };
}

/** Checks a write, or the opening or closing of a session, and proposes it. */
function commandHandler(parts: Parts): Route["handle"] {
  const { counters, stateMachine } = parts;
  const [writes, makes, removals, directoryRemovals] = [
    "write",
    "make_directory",
    "remove_file",
    "remove_directory",
  ].map((operation) => counters.tally(operation, "nested"));
  return (call) => {
    const command = parseClientCommand(call.body);
    if (!command) return call.reject(RpcStatus.invalidRequest);
    if (command.advanceVersion) {
      // The leader advances the version by itself, as far as every member can follow.
      const running = (): client.CommandReply.$Properties => ({
        advanceVersion: { version: stateMachine.state.version },
      });
      return afterBarrier(parts, call, () => call.reply(encode(client.CommandReply, running())));
    }
    if (command.tree) {
      const { write, makeDirectory, removeFile, removeDirectory, condition } = command.tree;
      call.observer = (write && writes) ?? (makeDirectory && makes) ?? (removeFile && removals) ?? directoryRemovals;
      const targets = (): (client.Target.$Properties | null | undefined)[] => [
        write ?? makeDirectory ?? removeFile ?? removeDirectory,
        condition,
      ];
      const denial = checkPaths(call.caller.identity, targets);
      if (denial) return deny(parts, call, denial);
    } else {
      call.observer = counters.tally(command.openSession ? "open_session" : "close_session");
    }
    proposeCall(parts, call, CommandType.client);
  };
}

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

export function clientRoutes(parts: Parts): Route[] {
  const service = Service.client;
  const { serverId, addresses } = parts.config;
  const info = encode(client.ServerInfoReply, { server: { serverId: toWireId(serverId), addresses } });
  const giveInfo = decoding(client.Empty, (_, call) => call.reply(info));
  return [
    { service, opcode: ClientOp.query, name: "query", needs: "read", handle: queryHandler(parts) },
    { service, opcode: ClientOp.command, name: "command", needs: "write", handle: commandHandler(parts) },
    { service, opcode: ClientOp.verifyRecipient, name: "verify", needs: "connect", handle: verifyHandler(parts) },
    { service, opcode: ClientOp.getServerInfo, name: "server_info", needs: "connect", handle: giveInfo },
  ];
}
