import type { Cancel, Clock } from "../../platform/clock.js";
import type { extended } from "../../protocol/generated/messages.js";
import { type Binding, limitsOf, outlived } from "../cluster/request.js";
import { ClosedError, LeaseExpiredError, SessionExpiredError, TimeoutError, throwAsPartlyDone } from "../errors.js";
import { releaseOptions } from "../options.js";
import type { Session } from "../sessions/session.js";
import { sharedLimits } from "../signals.js";
import type { CallOptions, GrantOptions, Lease } from "../types.js";
import type { CleanUps } from "./clean-ups.js";
import { requestLease } from "./grants.js";
import { bindLease, noteLease } from "./origins.js";
import { runCommand } from "./transactions.js";

/** The holder relies on this share of the time to live. The rest allows for clocks at different rates and late timers. */
const TRUSTED_SHARE = 0.9;
const RENEW_AFTER_SHARE = 0.25;
const MAX_GRANT_TRIES = 3;
/** A revocation that goes on in the background keeps its process alive, so it does not go on for long. */
const MAX_LATE_REVOCATION_MS = 30_000;

export function patienceToRevoke(ttlMs: number): number {
  return Math.min(ttlMs, MAX_LATE_REVOCATION_MS);
}

/** A grant that waited for a connection or an election has little trusted time left. */
export function isFresh(clock: Clock, sentAt: number, ttlMs: number): boolean {
  return clock.now() - sentAt < ttlMs / 2;
}

/** A client that was closed has ended its leases and locks, so disposing of one afterwards is no error. */
export function unlessClosed(ending: Promise<void>): Promise<void> {
  return ending.catch((error: unknown) => (error instanceof ClosedError ? undefined : Promise.reject(error)));
}

/** The files of a large lease go a slice at a time. A lease that has ended already is no error. */
export async function untilRevoked(revoke: () => Promise<extended.Outcome>): Promise<void> {
  try {
    let outcome = await revoke();
    while (outcome.results[0]?.more) outcome = await revoke().catch(throwAsPartlyDone);
  } catch (error) {
    if (!(error instanceof LeaseExpiredError)) throw error;
  }
}

interface Holder {
  readonly leaseSession: Session;
  /** Revocations use this session, so that they stay behind writes already sent that need the lease or its lock. */
  readonly session: Session;
  readonly cleanUps: CleanUps;
}

/**
 * The cluster counts a time to live from when it logs a renewal, and its clock never runs ahead of real time. So the
 * lease lasts at least that long from when the renewal was first sent, which is all that the holder counts on.
 */
export class HeldLease implements Lease {
  readonly id: number;
  readonly ttlMs: number;
  readonly #holder: Holder;
  readonly #clock: Clock;
  readonly #bindings: readonly Binding[];
  readonly #stopFollowingCluster: Cancel;
  readonly #controller = new AbortController();
  #trustedUntil = 0;
  #cancelTimers: Cancel[] = [];

  constructor(holder: Holder, id: number, ttlMs: number, sentAt: number) {
    const { cluster } = holder.session.channel;
    this.#holder = holder;
    this.#clock = cluster.platform.clock;
    this.id = id;
    this.ttlMs = ttlMs;
    noteLease(this, cluster.timeline);
    this.#bindings = [bindLease(this, cluster.timeline)];
    this.#stopFollowingCluster = cluster.onReplaced(() => this.#end(new LeaseExpiredError(outlived(`lease ${id}`))));
    this.#extendFrom(sentAt);
  }

  get signal(): AbortSignal {
    // After a pause, code may get here before the timer does.
    if (this.#clock.now() >= this.#trustedUntil) this.#lapse();
    return this.#controller.signal;
  }

  async revoke(options?: CallOptions): Promise<void> {
    const limits = releaseOptions(options);
    this.markRevoked();
    const laterLimits = { timeoutMs: patienceToRevoke(this.ttlMs) };
    await this.#holder.cleanUps.persist((each) => this.#revoke(each), limits, laterLimits);
  }

  markRevoked(): void {
    this.#end(new LeaseExpiredError(`lease ${this.id} was revoked`));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return unlessClosed(this.revoke());
  }

  #revoke(options: CallOptions | undefined): Promise<void> {
    const limits = { ...limitsOf(options, this.#bindings), urgent: true };
    return untilRevoked(() => runCommand(this.#holder.session, { revokeLease: this.id }, limits));
  }

  #extendFrom(sentAt: number): void {
    this.#trustedUntil = sentAt + this.ttlMs * TRUSTED_SHARE;
    this.#setTimers([
      this.#clock.after(this.#trustedUntil - this.#clock.now(), () => this.#lapse()),
      this.#clock.after(sentAt + this.ttlMs * RENEW_AFTER_SHARE - this.#clock.now(), () => void this.#renew()),
    ]);
  }

  async #renew(): Promise<void> {
    const sentAt = this.#clock.now();
    try {
      const options = { timeoutMs: 0, signal: this.signal, bindings: this.#bindings, urgent: true };
      await runCommand(this.#holder.leaseSession, { renewLease: this.id }, options);
      if (!this.signal.aborted) this.#extendFrom(sentAt);
    } catch (error) {
      if (error instanceof LeaseExpiredError) this.#end(error);
      else if (!this.signal.aborted)
        this.#cancelTimers.push(this.#clock.after(this.ttlMs / 20, () => void this.#renew()));
    }
  }

  #lapse(): void {
    if (!this.#controller.signal.aborted) this.#end(new LeaseExpiredError(`lease ${this.id} was not renewed in time`));
  }

  #end(reason: LeaseExpiredError): void {
    this.#setTimers([]);
    this.#stopFollowingCluster();
    this.#controller.abort(reason);
  }

  #setTimers(cancellers: Cancel[]): void {
    for (const cancel of this.#cancelTimers) cancel();
    this.#cancelTimers = cancellers;
  }
}

export async function grantLease(holder: Holder, ttlMs: number, options: GrantOptions | undefined): Promise<HeldLease> {
  const session = holder.leaseSession;
  const { cluster } = session.channel;
  const { clock } = cluster.platform;
  const { remaining } = sharedLimits(clock, options?.timeoutMs ?? cluster.defaultTimeoutMs, options?.signal);
  for (let tries = 0; tries < MAX_GRANT_TRIES; tries++) {
    const sentAt = clock.now();
    const timeline = cluster.timeline;
    const id = await requestLease(session, runCommand, ttlMs, { ...remaining(), label: options?.label }).catch(
      (error: unknown) => (error instanceof SessionExpiredError ? undefined : Promise.reject(error)),
    );
    // An unusable lease is left for another: it holds no files, and expires by itself.
    const isUsable = isFresh(clock, sentAt, ttlMs) && (timeline ?? cluster.timeline) === cluster.timeline;
    if (id && isUsable) return new HeldLease(holder, id, ttlMs, sentAt);
  }
  throw new TimeoutError(`the cluster answers too slowly to keep a lease of ${ttlMs} ms; ask for a longer one`);
}
