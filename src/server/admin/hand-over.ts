import type { NodeId } from "../../raft/types.js";
import type { Uses } from "../parts.js";

/** The leader itself gives the transfer up a little sooner than this. */
const PATIENCE_IN_ELECTION_TIMEOUTS = 3;

export type HandOverParts = Uses<"replica" | "changes" | "clock" | "config">;

/** Resolves to the next leader, or to undefined when no other server took over. */
export function handOver(parts: HandOverParts, to: NodeId | undefined): Promise<NodeId | undefined> {
  const { replica, changes, clock, config } = parts;
  if (!replica.transferLeadership(to)) return Promise.resolve(undefined);
  return new Promise((resolve) => {
    const finish = (successor: NodeId | undefined): void => {
      cancelTimer();
      changes.off("role", check);
      resolve(successor);
    };
    const check = (): void => {
      if (replica.leaderId && !replica.isLeader) finish(replica.leaderId);
    };
    const cancelTimer = clock.after(PATIENCE_IN_ELECTION_TIMEOUTS * config.replica.electionTimeoutMs, () =>
      finish(undefined),
    );
    changes.on("role", check);
  });
}
