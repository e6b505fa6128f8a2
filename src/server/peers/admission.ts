import type { peer } from "../../protocol/generated/messages.js";
import { type Member, nodeId, serverIdOf } from "../../raft/types.js";
import type { Uses } from "../parts.js";

/** Why the server that gave this answer may not join these members, or take the place of the one with its id. */
export async function objectionToAdmitting(
  { peers, stateMachine }: Uses<"peers" | "stateMachine">,
  { serverId, storageId, supportedVersion }: peer.Hello,
  members: readonly Member[],
): Promise<string | undefined> {
  if (supportedVersion < stateMachine.state.version) return "its release is too old; upgrade it";
  const twin = members.find(({ node }) => serverIdOf(node) === serverId && node !== nodeId(serverId, storageId));
  if (!twin) return undefined;
  for (const at of new Set([peers.moves.foundAt(twin.node) ?? twin.addresses, twin.addresses])) {
    if (await peers.answersAt(twin.node, at)) {
      return `the member at ${at} is running with this id too; give each its own serverId`;
    }
  }
  return undefined;
}
