import { extended } from "../../protocol/generated/messages.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { encode, isPresent, toServerId, toWireId } from "../../protocol/values.js";
import { voters } from "../../raft/configuration.js";
import { serverIdOf } from "../../raft/types.js";
import { type RedirectParts, redirect } from "../calls/redirect.js";
import { decoding, type Route } from "../calls/router.js";
import { type HandOverParts, handOver } from "./hand-over.js";

type Parts = RedirectParts & HandOverParts;

async function transfer(parts: Parts, request: extended.Transfer): Promise<Buffer> {
  const { replica, self } = parts;
  const id = isPresent(request, "serverId") ? toServerId(request.serverId) : undefined;
  const members = voters(replica.configuration);
  const target = members.find(({ node }) => serverIdOf(node) === id)?.node;
  if (id !== undefined && !target) {
    const isObserver = replica.configuration.observers?.some(({ node }) => serverIdOf(node) === id);
    const ids = members.map(({ node }) => serverIdOf(node)).join(", ");
    return encode(extended.Transfer, {
      error: isObserver
        ? `server ${id} is an observer; promote it first`
        : `server ${id} is not a member; the members are ${ids}`,
    });
  }
  const staying = target === self || (!target && request.repeated);
  const successor = staying ? self : await handOver(parts, target);
  if (successor && successor === (target ?? successor)) {
    return encode(extended.Transfer, { serverId: toWireId(serverIdOf(successor)) });
  }
  const subject = id === undefined ? "no other member took over" : `server ${id} did not take over`;
  return encode(extended.Transfer, { error: `${subject}; it must be up and caught up, so check \`logcabin status\`` });
}

export function transferRoute(parts: Parts): Route {
  const handle = decoding(extended.Transfer, (request, call) => {
    if (parts.replica.isServing) void transfer(parts, request).then((reply) => call.reply(reply));
    else redirect(parts, call);
  });
  return { service: Service.extended, opcode: ExtendedOp.transfer, name: "transfer", needs: "administer", handle };
}
