import type { Cancel } from "../../platform/clock.js";
import { toNumber } from "../../protocol/values.js";
import type { Platform } from "../../rpc/platform.js";
import type { Standing } from "./handshake.js";

/** Members whose round trips differ by less than this are equally near. */
const TOLERANCE_MS = 5;
const TOLERANCE_SHARE = 0.5;
/** After the first offer, silent servers are waited for this long, plus a few of that offer's round trips. */
const PATIENCE_MS = 200;
const PATIENCE_ROUND_TRIPS = 3;

interface Offer {
  readonly standing: Standing;
  answer(isChosen: boolean): void;
}

function preferring(offers: Offer[], isBetter: (offer: Offer) => boolean): Offer[] {
  return offers.some(isBetter) ? offers.filter(isBetter) : offers;
}

/** Chooses among the members that could serve a client's reads: one of the nearest, at random, sparing the leader. */
export class Nearest {
  readonly #platform: Platform;
  #offers: Offer[] = [];
  #cancelTimer: Cancel | undefined;

  constructor(platform: Platform) {
    this.#platform = platform;
  }

  /** Resolves to whether this member was chosen. The chosen one hears first. */
  offer(standing: Standing): Promise<boolean> {
    const patienceMs = PATIENCE_MS + PATIENCE_ROUND_TRIPS * standing.roundTripMs;
    this.#cancelTimer ??= this.#platform.clock.after(patienceMs, () => this.choose());
    return new Promise((answer) => this.#offers.push({ standing, answer }));
  }

  choose(): void {
    const offers = this.#offers;
    this.#offers = [];
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    // One with no leader is staler, and may be a leftover of a cluster that was replaced.
    const led = preferring(offers, ({ standing }) => toNumber(standing.server.status?.leaderId) !== 0);
    const bestMs = Math.min(...led.map(({ standing }) => standing.roundTripMs));
    const near = led.filter(({ standing }) => standing.roundTripMs <= bestMs * (1 + TOLERANCE_SHARE) + TOLERANCE_MS);
    const equals = preferring(near, ({ standing }) => standing.server.status?.role !== "leader");
    equals[Math.floor(this.#platform.random() * equals.length)]?.answer(true);
    for (const { answer } of offers) answer(false);
  }
}
