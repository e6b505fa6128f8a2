import { isMember, voters } from "./configuration.js";
import type { Core } from "./core.js";
import type { VoteReply, VoteRequest } from "./messages.js";

import type { NodeId } from "./types.js";

/**
 * A request that no voter can grant, since it claims an empty log. A member that has no leader and may not campaign sends
 * it instead. The voters then learn where it is, and it learns whether it has been removed.
 */
export const CALLING_CARD: VoteRequest = {
  type: "voteRequest",
  preVote: true,
  transfer: false,
  lastIndex: 0,
  lastTerm: 0,
};

export function askAll(core: Core, request: VoteRequest, term: number): void {
  for (const { node } of voters(core.log.configuration)) if (node !== core.self) core.send(node, request, term);
}

/** A server that was down when it was removed hears of it only this way. */
export function removalOf({ log, commitIndex }: Core, node: NodeId): Pick<VoteReply, "removedAt"> {
  const committed = log.configurationAt(commitIndex);
  return isMember(committed, node) || isMember(log.configuration, node) ? {} : { removedAt: committed.index };
}
