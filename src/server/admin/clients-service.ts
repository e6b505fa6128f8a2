// Lists this server's connections from clients, for `logcabin clients`.
import { client, extended } from "../../protocol/generated/messages.js";
import { fitLabel } from "../../protocol/labels.js";
import { MAX_LISTED_CONNECTIONS } from "../../protocol/limits.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { encode } from "../../protocol/values.js";
import type { ConnectionSource } from "../../rpc/activity.js";
import { decoding, type Route } from "../calls/router.js";
import type { Uses } from "../parts.js";

export function listClients(sources: Iterable<ConnectionSource>): Buffer {
  const all = [...sources].flatMap((source) =>
    Array.from(source.connections(), (report) => ({ report, recent: report.activity.recentRequests })),
  );
  all.sort((a, b) => b.recent - a.recent || b.report.activity.watches - a.report.activity.watches);
  const connections = all.slice(0, MAX_LISTED_CONNECTIONS).map(({ report, recent }) => {
    const { protocol, address, identity, activity } = report;
    const { ageMs, watches, requests } = activity;
    const counts = { age: Math.floor(ageMs), watches, requests, recentRequests: recent };
    return { protocol, address, identity: identity && fitLabel(identity), ...counts };
  });
  return encode(extended.ClientList, { connections, omitted: all.length - connections.length });
}

export function clientsRoute({ connectionSources }: Uses<"connectionSources">): Route {
  const handle = decoding(client.Empty, (_, call) =>
    call.caller.inTurn(() => call.reply(listClients(connectionSources))),
  );
  return { service: Service.extended, opcode: ExtendedOp.getClients, name: "get_clients", needs: "administer", handle };
}
