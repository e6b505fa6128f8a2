import type { Core } from "./core.js";
import type { NodeId } from "./types.js";

/** Shares of the election timeout: 2 ms, 20 ms and 50 ms by default. */
const FIRST_TURN = 1 / 250;
const TURN = 1 / 25;
const HURRIED_TIMEOUT = 1 / 10;
/** A heartbeat that is later than this shows a slow leader or network, which is remembered for a minute by default. */
const LATENESS = 1 / 8;
const MEMORY = 120;

interface Contact {
  readonly leader: NodeId | undefined;
  readonly heardAt: number;
}

const NO_CONTACT: Contact = { leader: undefined, heardAt: Number.NEGATIVE_INFINITY };

/** When this server next campaigns, and until when it refuses to help others campaign. */
export class ElectionTimer {
  campaignAt = 0;
  withholdVotesUntil = Number.NEGATIVE_INFINITY;
  readonly #core: Core;
  /** After the leader's connection closed, failed campaigns are repeated quickly until then. */
  #hurryUntil = Number.NEGATIVE_INFINITY;
  #latest = NO_CONTACT;
  #former = NO_CONTACT;
  #distrustUntil = Number.NEGATIVE_INFINITY;

  constructor(core: Core) {
    this.#core = core;
    this.restart();
  }

  /** While heartbeats come on time, a whole election timeout of silence means that the leader has gone. */
  get trustsSilence(): boolean {
    const { electionTimeoutMs, heartbeatPeriodMs } = this.#core.settings;
    const couldNoticeLateness = heartbeatPeriodMs + 2 * LATENESS * electionTimeoutMs <= electionTimeoutMs;
    return couldNoticeLateness && this.#latest.heardAt >= this.#distrustUntil;
  }

  restart(): void {
    const { now, settings, options } = this.#core;
    const share = now < this.#hurryUntil ? HURRIED_TIMEOUT : 1;
    this.campaignAt = now + settings.electionTimeoutMs * share * (1 + options.random());
  }

  /** Leaves a leader, or the candidate that got this server's vote, a full timeout. */
  standBack(): void {
    this.#hurryUntil = Number.NEGATIVE_INFINITY;
    this.restart();
  }

  heardFromLeader(leader: NodeId): void {
    const { now, settings } = this.#core;
    this.noteLateness(leader);
    if (leader !== this.#latest.leader) this.#former = this.#latest;
    this.#latest = { leader, heardAt: now };
    this.standBack();
    this.withholdVotesUntil = now + settings.electionTimeoutMs;
    if (this.trustsSilence) this.campaignAt = this.withholdVotesUntil;
  }

  /**
   * A message has come from the leader, or from the one before it. A silence of over two timeouts teaches nothing,
   * because even the longest random wait would have ended in it.
   */
  noteLateness(from: NodeId): void {
    const { now, settings } = this.#core;
    const { electionTimeoutMs, heartbeatPeriodMs } = settings;
    const contact = from === this.#latest.leader ? this.#latest : this.#former;
    if (contact.leader !== from) return;
    const silenceMs = now - contact.heardAt;
    const isLate = silenceMs > heartbeatPeriodMs + LATENESS * electionTimeoutMs && silenceMs < 2 * electionTimeoutMs;
    if (isLate) this.#distrustUntil = now + MEMORY * electionTimeoutMs;
  }

  /** Lets a candidate whose pre-vote was just granted go first, so that the two do not split the vote. */
  yieldTurn(): void {
    const { now, settings } = this.#core;
    this.campaignAt = Math.max(this.campaignAt, now + settings.electionTimeoutMs * HURRIED_TIMEOUT);
  }

  /**
   * The leader's process has probably died, so campaign in turn without waiting out the timeout. If it has not, the
   * leader and the followers that still hear it refuse the pre-vote, and nothing changes.
   */
  hurry(turn: number): void {
    const { now, settings } = this.#core;
    this.withholdVotesUntil = Number.NEGATIVE_INFINITY;
    this.#hurryUntil = now + settings.electionTimeoutMs;
    this.campaignAt = Math.min(this.campaignAt, now + settings.electionTimeoutMs * (FIRST_TURN + turn * TURN));
  }
}
