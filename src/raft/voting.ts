// The rules of elections that need no state of their own.
import { disagreesAt } from "./agreement.js";
import { isMember, isVoter, voters } from "./configuration.js";
import type { Core } from "./core.js";
import type { RaftLog } from "./log.js";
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

export function candidacy({ log, commitIndex }: Core, preVote: boolean, transfer: boolean): VoteRequest {
  const { lastIndex, lastTerm, lineages } = log;
  return { type: "voteRequest", preVote, transfer, lastIndex, lastTerm, commitIndex, epochs: lineages.newest.epochs };
}

export function askAll(core: Core, request: VoteRequest, term: number): void {
  for (const { node } of voters(core.log.configuration)) if (node !== core.self) core.send(node, request, term);
}

/** A server that was down when it was removed hears of it only this way. */
export function removalOf({ log, commitIndex }: Core, node: NodeId): Pick<VoteReply, "removedAt"> {
  const committed = log.configurationAt(commitIndex);
  return isMember(committed, node) || isMember(log.configuration, node) ? {} : { removedAt: committed.index };
}

/** A vote goes only to a candidate whose log holds all that is committed (Raft paper, section 5.4.1). */
export function isUpToDate({ lastTerm, lastIndex }: VoteRequest, log: RaftLog): boolean {
  return lastTerm > log.lastTerm || (lastTerm === log.lastTerm && lastIndex >= log.lastIndex);
}

/** A log that has forked may look the most up to date. Were it elected, every server with the true log would stop. */
export function holdsCommitted(
  core: Core,
  from: NodeId,
  { lastIndex, epochs = [], commitIndex = 0 }: VoteRequest,
): boolean {
  if (disagreesAt(core, epochs, Math.min(commitIndex, core.commitIndex)))
    core.announce({ type: "disagreement", node: from });
  return lastIndex >= core.commitIndex && !disagreesAt(core, epochs, core.commitIndex);
}

/** A server that is being removed may be the only one with the entry that removes it, so it stands until that commits. */
export function mayStand({ log, self, commitIndex }: Core): boolean {
  const { index } = log.configuration;
  return isVoter(log.configuration, self) || (index > commitIndex && isVoter(log.configurationAt(index - 1), self));
}
