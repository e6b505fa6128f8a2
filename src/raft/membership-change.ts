import { encodeConfiguration, everyone, includesMember, isMember } from "./configuration.js";
import type { Core } from "./core.js";
import type { Peer } from "./peer.js";
import { Staging } from "./staging.js";
import {
  type Configuration,
  EntryType,
  type Member,
  type MembershipResult,
  NO_DATA,
  type NodeId,
  type Roster,
} from "./types.js";

/** In election timeouts. */
const FAREWELL = 2;

/** What a membership change needs from its leader. */
export interface ChangingLeader {
  readonly peers: Map<NodeId, Peer>;
  readonly isReady: boolean;
  addPeers(members: readonly Member[]): void;
  append(type: number, data: Buffer): number;
  requestRound(): number;
}

function areSame(these: readonly Member[], those: readonly Member[] = []): boolean {
  return these.length === those.length && these.every((member) => includesMember(those, member));
}

/** Takes one leader's membership changes through their steps: staging, the joint configuration, and the new one. */
export class MembershipChange {
  /** Set while newcomers copy the log. */
  staging: Staging | undefined;
  /** Set when the change that `begin` started has ended. */
  result: MembershipResult | undefined;
  /** Also true while this leader finishes a change that an earlier one began. */
  isUnderWay = false;
  readonly #core: Core;
  readonly #leader: ChangingLeader;
  /** Servers that have left hear from the leader until then, so that they learn of it and stop campaigning. */
  #farewellUntil = Number.POSITIVE_INFINITY;

  constructor(core: Core, leader: ChangingLeader) {
    this.#core = core;
    this.#leader = leader;
  }

  /** Whether the newest configuration is committed, and is not a step toward another. */
  get isSettled(): boolean {
    const { log, commitIndex } = this.#core;
    return this.#leader.isReady && !this.staging && !log.configuration.next && log.configuration.index <= commitIndex;
  }

  /** Returns the result if it is known at once; otherwise it appears in `result`. */
  begin(oldId: number, wanted: Roster): MembershipResult | undefined {
    const { configuration } = this.#core.log;
    if (this.isUnderWay || !this.isSettled) {
      return { outcome: "changed", reason: "another membership change is under way" };
    }
    if (oldId !== configuration.index) {
      return { outcome: "changed", reason: `the current configuration is ${configuration.index}, not ${oldId}` };
    }
    if (areSame(wanted.members, configuration.members) && areSame(wanted.observers, configuration.observers)) {
      return { outcome: "ok" };
    }
    this.isUnderWay = true;
    this.result = undefined;
    this.#farewellUntil = Number.POSITIVE_INFINITY;
    this.staging = new Staging(this.#core, wanted, this.#leader.requestRound());
    this.#leader.addPeers(everyone(wanted));
    return undefined;
  }

  advance(): void {
    const { log, commitIndex, now, settings } = this.#core;
    const { configuration } = log;
    if (this.staging) {
      if (log.lastIndex < this.staging.firstGoalIndex) this.#leader.append(EntryType.noop, NO_DATA);
      const result = this.staging.check(this.#leader.peers);
      if (!result) return;
      const { members, observers } = this.staging;
      this.staging = undefined;
      if (result.outcome !== "ok") this.#end(result, now);
      // Observers are in no majority, so a change to them alone needs no joint step.
      else if (areSame(members, configuration.members)) this.#append({ members, observers });
      else this.#append({ members: configuration.members, next: members, observers });
    } else if (!this.#leader.isReady || configuration.index > commitIndex) {
      return;
    } else if (configuration.next) {
      this.#append({ members: configuration.next, observers: configuration.observers ?? [] });
      this.isUnderWay = true;
    } else if (this.isUnderWay) {
      this.#end({ outcome: "ok" }, now + FAREWELL * settings.electionTimeoutMs);
    }
    if (now >= this.#farewellUntil) this.#dropFormerPeers();
  }

  #append(configuration: Configuration): void {
    this.#leader.append(EntryType.configuration, encodeConfiguration(configuration));
  }

  #end(result: MembershipResult, farewellUntil: number): void {
    this.isUnderWay = false;
    this.result = result;
    this.#farewellUntil = farewellUntil;
    // A failed change may have tried members at other addresses.
    this.#leader.addPeers(everyone(this.#core.log.configuration));
  }

  #dropFormerPeers(): void {
    const { peers } = this.#leader;
    this.#farewellUntil = Number.POSITIVE_INFINITY;
    for (const node of peers.keys()) if (!isMember(this.#core.log.configuration, node)) peers.delete(node);
  }
}
