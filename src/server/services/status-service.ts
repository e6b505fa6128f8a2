// What a server says of itself and of the membership. Clients learn from it which cluster they are in, and its members.
import { extended } from "../../protocol/generated/messages.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { encode } from "../../protocol/values.js";
import type { Caller } from "../../rpc/caller.js";
import { collectStatus, type StatusParts } from "../monitoring/server-status.js";
import type { Uses } from "../parts.js";
import { decoding, type Route } from "./router.js";

export function statusRoute(parts: StatusParts & Uses<"changes">): Route {
  const subscribers = new Set<Caller>();
  const status = (): Buffer => encode(extended.ServerStatus, collectStatus(parts));
  parts.changes.on("configuration", () => {
    if (subscribers.size === 0) return;
    const notice = status();
    for (const caller of subscribers) if (!caller.isFarBehind) caller.sendNotice(notice);
  });
  const handle = decoding(extended.StatusRequest, ({ followMembers }, call) => {
    const { caller } = call;
    if (followMembers && !subscribers.has(caller)) {
      subscribers.add(caller);
      caller.whenClosed(() => subscribers.delete(caller));
    }
    caller.whenWritable(() => call.reply(status()));
  });
  return { service: Service.extended, opcode: ExtendedOp.status, name: "status", needs: "connect", handle };
}
