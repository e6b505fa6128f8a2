import type { Cancel, Clock } from "../../platform/clock.js";
import type { extended } from "../../protocol/generated/messages.js";
import { toNumber } from "../../protocol/values.js";
import { wholeNumber } from "../arguments.js";
import { type Binding, limitsOf, outlived } from "../cluster/request.js";
import { ClosedError, LeaseExpiredError, SessionExpiredError, TimeoutError } from "../errors.js";
import { releaseOptions } from "../options.js";
import type { Session } from "../sessions/session.js";
import type { CallOptions, Lease } from "../types.js";
import { bindLease, noteLease } from "./origins.js";
import { runCommand } from "./transactions.js";

/** The holder relies on this share of the time to live. The rest allows for clocks at different rates and late timers. */
const TRUSTED_SHARE = 0.9;
const RENEW_AFTER_SHARE = 0.25;
const MAX_GRANT_TRIES = 3;

/** A client that was closed has ended its leases and locks, so disposing of one afterwards is no error. */
export function unlessClosed(ending: Promise<void>): Promise<void> {
  return ending.catch((error: unknown) => (error instanceof ClosedError ? undefined : Promise.reject(error)));
}

/** The files of a large lease go a slice at a time. A lease that has ended already is no error. */
export async function untilRevoked(revoke: () => Promise<extended.Outcome>): Promise<void> {
  try {
    for (let filesRemain = true; filesRemain; ) filesRemain = (await revoke()).results[0]?.more === true;
  } catch (error) {
    if (!(error instanceof LeaseExpiredError)) throw error;
  }
}

/**
 * The cluster counts a time to live from when it logs a renewal, and its clock never runs ahead of real time. So the
 * lease lasts at least that long from when the renewal was first sent, which is all that the holder counts on.
 */
class HeldLease implements Lease {
  readonly id: number;
  readonly ttlMs: number;
  readonly #session: Session;
  /** Revocations use this session, so that they stay behind writes already sent that need the lease or its lock. */
  readonly #mainSession: Session;
  readonly #clock: Clock;
  readonly #bindings: readonly Binding[];
  readonly #stopFollowingCluster: Cancel;
  readonly #controller = new AbortController();
  #trustedUntil = 0;
  #cancelTimers: Cancel[] = [];

  constructor(session: Session, mainSession: Session, id: number, ttlMs: number, sentAt: number) {
    const { cluster } = session.channel;
    this.#session = session;
    this.#mainSession = mainSession;
    this.#clock = cluster.platform.clock;
    this.id = id;
    this.ttlMs = ttlMs;
    noteLease(this, cluster.id);
    this.#bindings = [bindLease(this, cluster.id)];
    this.#stopFollowingCluster = cluster.onReplaced(() => this.#end(new LeaseExpiredError(outlived(`lease ${id}`))));
    this.#extendFrom(sentAt);
  }

  get signal(): AbortSignal {
    // After a pause, code may get here before the timer does.
    if (this.#clock.now() >= this.#trustedUntil) this.#lapse();
    return this.#controller.signal;
  }

  async revoke(options?: CallOptions): Promise<void> {
    const limits = { ...limitsOf(releaseOptions(options), this.#bindings), urgent: true };
    this.#end(new LeaseExpiredError(`lease ${this.id} was revoked`));
    const revoke = (): Promise<extended.Outcome> => runCommand(this.#mainSession, { revokeLease: this.id }, limits);
    await untilRevoked(revoke);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return unlessClosed(this.revoke());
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
      await runCommand(this.#session, { renewLease: this.id }, options);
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

export async function grantLease(
  session: Session,
  mainSession: Session,
  ttlMs: number,
  options: CallOptions | undefined,
): Promise<Lease> {
  const { cluster } = session.channel;
  const { clock } = cluster.platform;
  for (let tries = 0; tries < MAX_GRANT_TRIES; tries++) {
    const sentAt = clock.now();
    const clusterId = cluster.id;
    const granted = await runCommand(session, { grantLease: wholeNumber(ttlMs, "ttlMs") }, limitsOf(options)).catch(
      (error: unknown) => (error instanceof SessionExpiredError ? undefined : Promise.reject(error)),
    );
    // A grant that waited for a connection or an election has little trusted time left, so ask for another. The old
    // lease holds no files, and expires by itself.
    const isFresh = clock.now() - sentAt < ttlMs / 2 && (clusterId ?? cluster.id) === cluster.id;
    if (granted && isFresh) return new HeldLease(session, mainSession, toNumber(granted.revision), ttlMs, sentAt);
  }
  throw new TimeoutError(`the cluster answers too slowly to keep a lease of ${ttlMs} ms; ask for a longer one`);
}
