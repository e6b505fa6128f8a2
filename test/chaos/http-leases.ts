// Leases and locks over HTTP, kept as the manual tells a caller to keep them.
import { setTimeout as sleep } from "node:timers/promises";
import { type CallOptions, LeaseExpiredError, type Lock, LockLostError, TimeoutError } from "../../src/client/index.js";
import type { HttpClient } from "./http-client.js";

const WAIT_MS = 400;
/** Its own clock must run out before the cluster's. */
const SAFE_SHARE = 0.9;

export class HttpLease {
  readonly #stopper = new AbortController();
  #safeUntil: number;

  private constructor(
    private readonly http: HttpClient,
    readonly id: number,
    readonly ttlMs: number,
    askedAt: number,
  ) {
    this.#safeUntil = askedAt + SAFE_SHARE * ttlMs;
    void http.context.guard(this.#keepRenewing());
  }

  static async grant(http: HttpClient, ttlMs: number, options?: CallOptions): Promise<HttpLease> {
    const askedAt = performance.now();
    const { id } = await http.repeat("POST", "/v1/leases", JSON.stringify({ ttlMs }), options);
    return new HttpLease(http, id, ttlMs, askedAt);
  }

  /** It looks at the clock, since a timer may be late. */
  get signal(): AbortSignal {
    if (performance.now() >= this.#safeUntil) this.#stopper.abort();
    return this.#stopper.signal;
  }

  async revoke(options?: CallOptions): Promise<void> {
    this.#stopper.abort();
    await this.http.repeat("DELETE", `/v1/leases/${this.id}`, undefined, options);
  }

  /** `ownsLease` says that the lease ends with the lock, or with the attempt. */
  async lock(path: string, value: string, timeoutMs: number, ownsLease: boolean): Promise<Lock> {
    const url = `/v1/locks${path}?lease=${this.id}`;
    const limits = { signal: AbortSignal.timeout(timeoutMs) };
    let isInDoubt = false;
    try {
      const onDoubt = () => {
        isInDoubt = true;
      };
      const { token, condition } = await this.http.repeat("POST", `${url}&waitMs=${WAIT_MS}`, value, limits, onDoubt);
      if (this.signal.aborted) throw new LockLostError("the lease lapsed before the answer came");
      this.http.context.count("cluster: locks taken over HTTP");
      const released = new AbortController();
      const signal = () => (this.signal.aborted ? this.signal : released.signal);
      const release = async (options?: CallOptions) => {
        released.abort();
        // A request that got no answer may yet join the queue again, unless its lease has ended.
        if (ownsLease || isInDoubt) await this.revoke(options);
        else await this.http.repeat("DELETE", url, undefined, options);
      };
      return {
        token,
        condition,
        get signal() {
          return signal();
        },
        release,
      } as Lock;
    } catch (error) {
      if (ownsLease) this.#stopper.abort();
      throw error;
    }
  }

  async #keepRenewing(): Promise<void> {
    while (!this.signal.aborted && !this.http.context.failure) {
      const askedAt = performance.now();
      try {
        await this.http.repeat("PUT", `/v1/leases/${this.id}`, undefined, { timeoutMs: Math.ceil(this.ttlMs / 3) });
        if (!this.signal.aborted) this.#safeUntil = askedAt + SAFE_SHARE * this.ttlMs;
        this.http.context.count("cluster: leases renewed over HTTP");
        await sleep(this.ttlMs / 4);
      } catch (error) {
        // That a lease has ended is news only if its holder still relied on it.
        if (!(error instanceof TimeoutError || (error instanceof LeaseExpiredError && this.signal.aborted)))
          throw error;
      }
    }
  }
}
