// An administrator tells a server, whether or not it leads, where other members now are.
import { extended } from "../../protocol/generated/messages.js";
import { MAX_ADDRESSES_LENGTH, MAX_MEMBERS } from "../../protocol/limits.js";
import { ExtendedOp, RpcStatus, Service } from "../../protocol/services.js";
import { encode, toServerId } from "../../protocol/values.js";
import { nodeId } from "../../raft/types.js";
import { parseAddressesOrNone } from "../../rpc/address.js";
import { decoding, type Route } from "../calls/router.js";
import type { Uses } from "../parts.js";

type Parts = Uses<"self" | "replica" | "peers">;
type Place = extended.Relocate.Place.$Properties;

function isWellFormed({ addresses }: Place): boolean {
  return addresses.length <= MAX_ADDRESSES_LENGTH && parseAddressesOrNone(addresses).length > 0;
}

/** Resolves to why the member was not found, if it was not. */
async function lookAt(
  { self, replica, peers }: Parts,
  { serverId, storageId, addresses }: Place,
): Promise<string | undefined> {
  const id = toServerId(serverId);
  const node = nodeId(id, storageId);
  if (replica.addressesOf(node) === undefined) return `server ${id} at ${addresses}: it is not known as a member`;
  if (node === self || (await peers.moves.noteReport(node, addresses))) return undefined;
  const problem = await peers.identify(addresses, false).then(
    (answer) =>
      nodeId(answer.serverId, answer.storageId) === node
        ? "it answers only now and then"
        : "another server answers there",
    (error: Error) => error.message,
  );
  return `server ${id} at ${addresses}: ${problem}`;
}

export function relocateRoute(parts: Parts): Route {
  const handle = decoding(extended.Relocate, ({ places }, call) => {
    // During a change, the old members and the new can each be as many as the limit.
    if (places.length > 2 * MAX_MEMBERS || !places.every(isWellFormed)) return call.reject(RpcStatus.invalidRequest);
    void Promise.all(places.map((place) => lookAt(parts, place))).then((problems) =>
      call.reply(encode(extended.RelocateReply, { error: problems.filter(Boolean).join("\n") })),
    );
  });
  return { service: Service.extended, opcode: ExtendedOp.relocate, name: "relocate", needs: "administer", handle };
}
