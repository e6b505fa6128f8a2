import { everyone, hasQuorum, includesMember } from "./configuration.js";
import type { Core } from "./core.js";
import type { Peer } from "./peer.js";
import type { Member, MembershipResult, NodeId, Roster } from "./types.js";

/** In election timeouts. */
const PATIENCE = 6;
const MAX_LAPS = 20;
const TOO_SLOW = "cannot keep up with the cluster's writes";

/**
 * Copies the log to the servers of a proposed membership, in laps, until a lap takes less than an election timeout.
 * A lap copies all that the log held when it began. Every new voter must keep up, and a new observer must finish the
 * first lap. A present member may be down, as long as the new membership has a live majority.
 */
export class Staging implements Roster {
  readonly members: readonly Member[];
  readonly observers: readonly Member[];
  /** An entry that is yet to be made, so that a server whose disk has hung is found out even in an idle cluster. */
  readonly firstGoalIndex: number;
  readonly #core: Core;
  readonly #newcomers: readonly Member[];
  /** An answer to this round shows that a server is alive now. */
  readonly #round: number;
  #goalIndex: number;
  #lapStartedAt: number;
  #laps = 1;

  constructor(core: Core, { members, observers }: Roster, round: number) {
    this.#core = core;
    this.members = members;
    this.observers = observers;
    const { configuration } = core.log;
    this.#newcomers = [
      ...members.filter((member) => !includesMember(configuration.members, member)),
      ...observers.filter((member) => !includesMember(everyone(configuration), member)),
    ];
    this.firstGoalIndex = core.log.lastIndex + 1;
    this.#round = round;
    this.#goalIndex = this.firstGoalIndex;
    this.#lapStartedAt = core.now;
  }

  /** Undefined while it goes on. */
  check(peers: ReadonlyMap<NodeId, Peer>): MembershipResult | undefined {
    const { now, settings, log, self } = this.#core;
    const isCaughtUp = (node: NodeId): boolean => {
      const peer = peers.get(node);
      const goalIndex = this.members.some((member) => member.node === node) ? this.#goalIndex : this.firstGoalIndex;
      if (node === self) return log.durableIndex >= goalIndex;
      if (peer?.isStateless) return false;
      return !!peer && peer.matchIndex >= goalIndex && peer.acknowledgedRound >= this.#round;
    };
    const mayCatchUp = (node: NodeId): boolean => {
      const activeAt = Math.max(peers.get(node)?.progress.at ?? 0, this.#lapStartedAt);
      return isCaughtUp(node) || now - activeAt < PATIENCE * settings.electionTimeoutMs;
    };

    if (!this.#sufficeFor(mayCatchUp)) {
      const members = [...new Set([...this.members, ...this.#newcomers])].filter(({ node }) => !mayCatchUp(node));
      return { outcome: "bad", members, reason: "made no progress copying the log" };
    }
    // Each new snapshot of the leader's starts a transfer over, so a server can make progress and never finish.
    const outrun = this.#newcomers.filter(({ node }) => (peers.get(node)?.snapshotsBegun ?? 0) > MAX_LAPS);
    if (outrun.length > 0) return { outcome: "bad", members: outrun, reason: TOO_SLOW };
    if (!this.#sufficeFor(isCaughtUp)) return undefined;
    if (now - this.#lapStartedAt < settings.electionTimeoutMs) return { outcome: "ok" };
    if (++this.#laps > MAX_LAPS) {
      const members = this.#newcomers.length > 0 ? this.#newcomers : this.members;
      return { outcome: "bad", members, reason: TOO_SLOW };
    }
    this.#goalIndex = log.lastIndex;
    this.#lapStartedAt = now;
    return this.check(peers);
  }

  #sufficeFor(test: (node: NodeId) => boolean): boolean {
    return this.#newcomers.every(({ node }) => test(node)) && hasQuorum({ members: this.members }, test);
  }
}
