import { extended } from "../../protocol/generated/messages.js";
import { toNumber } from "../../protocol/values.js";
import type { ClientParts } from "../calls/client-parts.js";
import { unlessClosed } from "../calls/lease.js";
import { bindLease, noteFence } from "../calls/origins.js";
import { runCommandV3, runTransaction } from "../calls/transactions.js";
import { type Binding, limitsOf } from "../cluster/request.js";
import { LeaseExpiredError, LockLostError, LookupError } from "../errors.js";
import { releaseOptions } from "../options.js";
import { contentsToBytes, pathToBytes, pathToText } from "../paths.js";
import { onAbort } from "../signals.js";
import type { CallOptions, Contents, Lock, LockOptions } from "../types.js";
import { type Entry, entryOf } from "./queue-entry.js";
import { untilChanged } from "./until-changed.js";

const { Kind } = extended.Operation;
const { Rule } = extended.CommandV3.Place;

type Lease = NonNullable<LockOptions["lease"]>;

export interface Bid {
  readonly directory: string;
  readonly contents: Contents;
  readonly onlyIfFree: boolean;
  readonly removeDirectory: boolean;
}

/** One place in a lock's queue, from joining until it is released or lost. */
export class Contender {
  /** Aborted when the place is lost or given up. */
  readonly #standing = new AbortController();
  readonly #parts: ClientParts;
  readonly #lease: Lease;
  readonly #ownsLease: boolean;
  /** In another cluster, the entry's name may be another contender's. */
  readonly #binding: Binding;
  readonly #contents: Contents;
  /** Resolves to undefined if the bid was `onlyIfFree`, and the lock was not free. */
  readonly #entry: Promise<Entry | undefined>;
  readonly #onlyIfFree: boolean;
  /** For when no entry is known to be left, or it will go with its lease. */
  readonly #noteGone: () => void;

  constructor(parts: ClientParts, bid: Bid, lease: Lease, ownsLease: boolean) {
    const { directory, contents, onlyIfFree, removeDirectory } = bid;
    this.#onlyIfFree = onlyIfFree;
    this.#parts = parts;
    this.#lease = lease;
    this.#ownsLease = ownsLease;
    this.#binding = bindLease(lease, parts.cluster.timeline);
    this.#contents = typeof contents === "string" ? contents : Buffer.from(contents);
    const { signal } = lease;
    signal.throwIfAborted();
    const cancellers = [
      // The lease may be another client's, and then it outlives this one.
      parts.cleanUps.atClose((limits) => this.#leaveAtOnce(limits)),
      onAbort(signal, () => {
        this.#noteGone();
        this.#standing.abort(signal.reason);
      }),
    ];
    this.#noteGone = (): void => {
      for (const cancel of cancellers) cancel();
    };
    const entry = { path: pathToBytes(directory), contents: contentsToBytes(contents), lease: lease.id };
    // Joining has no timeout, and only the end of the lease abandons it. Otherwise we could leave an entry whose name
    // we never learned, and it would block the queue.
    const limits = { timeoutMs: 0, signal, bindings: [this.#binding] };
    const joinQueue = { ...entry, removeDirectory, rule: onlyIfFree ? Rule.IF_FREE : Rule.ALWAYS };
    const joining =
      onlyIfFree || removeDirectory
        ? runCommandV3(parts.session, { joinQueue }, limits)
        : this.#perform({ kind: Kind.ENQUEUE, ...entry }, limits);
    this.#entry = joining.then(entryOf);
    this.#entry.catch(this.#noteGone);
  }

  giveUp(reason: unknown): void {
    this.#standing.abort(reason);
  }

  async acquire(onWaiting: LockOptions["onWaiting"]): Promise<Lock | undefined> {
    const { signal } = this.#standing;
    const gaveUp = new Promise<never>((_, reject) => onAbort(signal, () => reject(signal.reason)));
    // Listed first, so that its reason wins over the aborted calls that follow from it.
    return Promise.race([gaveUp, this.#waitForTurn(onWaiting)]);
  }

  async release(given: CallOptions | undefined): Promise<void> {
    const options = releaseOptions(given);
    this.giveUp(new LockLostError("the lock was released"));
    if (this.#ownsLease) return this.#lease.revoke(options);
    return this.#parts.cleanUps.persist((limits) => this.#removeEntry(limits), options, this.#whileLeaseLasts);
  }

  /** Goes ahead of the client's queued calls, which closing would not wait out. */
  #leaveAtOnce(limits: CallOptions | undefined): Promise<void> {
    this.giveUp(new LockLostError("the lock was released"));
    return this.#removeEntry(limits, true);
  }

  get #whileLeaseLasts(): CallOptions {
    return { timeoutMs: 0, signal: this.#lease.signal };
  }

  /**
   * After a stall, the lease's timer may not have run yet. Reading the lease's signal checks its deadline, and aborts
   * `#standing` if that has passed.
   */
  get #signal(): AbortSignal {
    void this.#lease.signal;
    return this.#standing.signal;
  }

  #perform(
    operation: extended.Operation.$Properties,
    options: CallOptions | undefined,
    urgent = false,
  ): Promise<extended.Outcome> {
    const limits = { ...limitsOf(options, [this.#binding]), urgent };
    return runTransaction(this.#parts.session, { operations: [operation] }, limits);
  }

  async #removeEntry(options: CallOptions | undefined, urgent = false): Promise<void> {
    try {
      const entry = await this.#entry;
      if (entry) await this.#perform({ kind: Kind.REMOVE_FILE, path: pathToBytes(entry.path) }, options, urgent);
    } catch (error) {
      if (!(error instanceof LeaseExpiredError)) throw error;
    }
    this.#noteGone();
  }

  /**
   * Cleans up after losing the place. An entry left behind would block the queue, and still pass the lock's condition.
   */
  async #lose(reason: unknown): Promise<void> {
    if (this.#signal.aborted) return;
    this.giveUp(reason);
    // Removed by name, because a rewrite may have given the entry another lease.
    await this.#removeEntry(this.#whileLeaseLasts).catch(() => {});
    if (this.#ownsLease) await this.#lease.revoke({ timeoutMs: this.#lease.ttlMs }).catch(() => {});
  }

  #untilChanged(path: string, revision: number, ownToken?: number): Promise<boolean> {
    return untilChanged(this.#parts, path, revision, this.#binding, this.#standing.signal, ownToken);
  }

  async #waitForTurn(onWaiting: LockOptions["onWaiting"]): Promise<Lock | undefined> {
    const { signal } = this.#standing;
    const entry = await this.#entry;
    if (!entry) return undefined;
    const { path, token } = entry;
    const lost = new LockLostError(`the lock's entry ${JSON.stringify(path)} was removed or changed`);
    this.#untilChanged(path, token).then(
      () => this.#lose(lost),
      (error: unknown) => this.#lose(error),
    );
    // Naming the lease makes the cluster check that it is alive.
    const findAhead = { kind: Kind.PREDECESSOR, path: pathToBytes(path), lease: this.#lease.id };
    // A bid that joins only an empty queue is first already.
    while (!this.#onlyIfFree) {
      const { revision, results } = await this.#perform(findAhead, { timeoutMs: 0, signal }).catch((error: unknown) =>
        Promise.reject(error instanceof LookupError ? lost : error),
      );
      const ahead = pathToText(results[0]?.path);
      if (ahead === "") break;
      onWaiting?.();
      // Each waiter watches only the one ahead of it, so a release wakes one.
      if (await this.#untilChanged(ahead, toNumber(revision), token)) break;
    }
    this.#signal.throwIfAborted();
    return this.#asLock(path, token);
  }

  #asLock(path: string, token: number): Lock {
    const condition = { path, contents: this.#contents };
    const freshSignal = (): AbortSignal => this.#signal;
    noteFence(condition, { timeline: this.#binding.timeline, isLost: () => freshSignal().aborted });
    return {
      token,
      condition,
      get signal(): AbortSignal {
        return freshSignal();
      },
      release: (options) => this.release(options),
      [Symbol.asyncDispose]: () => unlessClosed(this.release(undefined)),
    };
  }
}
