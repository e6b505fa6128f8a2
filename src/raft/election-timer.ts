import type { Core } from "./core.js";

/** Shares of the election timeout: 2 ms, 20 ms and 50 ms by default. */
const FIRST_TURN = 1 / 250;
const TURN = 1 / 25;
const HURRIED_TIMEOUT = 1 / 10;

/** When this server next campaigns, and until when it refuses to help others campaign. */
export class ElectionTimer {
  campaignAt = 0;
  withholdVotesUntil = Number.NEGATIVE_INFINITY;
  readonly #core: Core;
  /** After the leader's connection closed, failed campaigns are repeated quickly until then. */
  #hurryUntil = Number.NEGATIVE_INFINITY;

  constructor(core: Core) {
    this.#core = core;
    this.restart();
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

  heardFromLeader(): void {
    this.standBack();
    this.withholdVotesUntil = this.#core.now + this.#core.settings.electionTimeoutMs;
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
