import { toNumber } from "../../protocol/values.js";
import { wholeNumber } from "../arguments.js";
import { LeaseExpiredError, TimeoutError } from "../errors.js";
import type { Session } from "../sessions/session.js";
import { after } from "../timers.js";
import type { CallOptions, Lease } from "../types.js";
import { runCommand } from "./transactions.js";

/** The holder relies on this share of the time to live. The rest allows for clocks at different rates and late timers. */
const TRUSTED_SHARE = 0.9;
const RENEW_AFTER_SHARE = 0.25;
const MAX_GRANT_TRIES = 3;

/**
 * The cluster counts a time to live from when it logs a renewal, and its clock never runs ahead of real time. So the
 * lease lasts at least that long from when the renewal was first sent, which is all that the holder counts on.
 */
class HeldLease implements Lease {
  readonly id: number;
  readonly ttlMs: number;
  readonly #session: Session;
  readonly #controller = new AbortController();
  #trustedUntil = 0;
  #cancelTimers: (() => void)[] = [];

  constructor(session: Session, id: number, ttlMs: number, sentAt: number) {
    this.#session = session;
    this.id = id;
    this.ttlMs = ttlMs;
    this.#extendFrom(sentAt);
  }

  get signal(): AbortSignal {
    // After a pause, code may get here before the timer does.
    if (performance.now() >= this.#trustedUntil) this.#lapse();
    return this.#controller.signal;
  }

  async revoke(options?: CallOptions): Promise<void> {
    this.#end(new LeaseExpiredError(`lease ${this.id} was revoked`));
    try {
      await runCommand(this.#session, { revokeLease: this.id }, options);
    } catch (error) {
      if (!(error instanceof LeaseExpiredError)) throw error;
    }
  }

  #extendFrom(sentAt: number): void {
    this.#trustedUntil = sentAt + this.ttlMs * TRUSTED_SHARE;
    this.#setTimers([
      after(this.#trustedUntil - performance.now(), () => this.#lapse()),
      after(sentAt + this.ttlMs * RENEW_AFTER_SHARE - performance.now(), () => void this.#renew()),
    ]);
  }

  async #renew(): Promise<void> {
    const sentAt = performance.now();
    try {
      await runCommand(this.#session, { renewLease: this.id }, { timeoutMs: 0, signal: this.signal });
      if (!this.signal.aborted) this.#extendFrom(sentAt);
    } catch (error) {
      if (error instanceof LeaseExpiredError) this.#end(error);
      else if (!this.signal.aborted) this.#cancelTimers.push(after(this.ttlMs / 20, () => void this.#renew()));
    }
  }

  #lapse(): void {
    if (!this.#controller.signal.aborted) this.#end(new LeaseExpiredError(`lease ${this.id} was not renewed in time`));
  }

  #end(reason: LeaseExpiredError): void {
    this.#setTimers([]);
    this.#controller.abort(reason);
  }

  #setTimers(cancellers: (() => void)[]): void {
    for (const cancel of this.#cancelTimers) cancel();
    this.#cancelTimers = cancellers;
  }
}

export async function grantLease(session: Session, ttlMs: number, options: CallOptions | undefined): Promise<Lease> {
  for (let tries = 0; tries < MAX_GRANT_TRIES; tries++) {
    const sentAt = performance.now();
    const { revision } = await runCommand(session, { grantLease: wholeNumber(ttlMs, "ttlMs") }, options);
    // A grant that waited for a connection or an election has little trusted time left. It holds nothing, and expires.
    if (performance.now() - sentAt < ttlMs / 2) return new HeldLease(session, toNumber(revision), ttlMs, sentAt);
  }
  throw new TimeoutError(`the cluster answers too slowly to keep a lease of ${ttlMs} ms; ask for a longer one`);
}
