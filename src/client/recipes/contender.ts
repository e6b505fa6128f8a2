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

type Place = extended.CommandV3.Place.$Properties;
type Lease = NonNullable<LockOptions["lease"]>;

export interface Bid {
  readonly directory: string;
  readonly contents: Contents;
  readonly onlyIfFree: boolean;
  readonly removeDirectory: boolean;
}

/** Leaving the queue after giving up goes on in the background after this long. */
export const WITHDRAWAL_PATIENCE_MS = 1000;

export function placeOf({ directory, contents, onlyIfFree, removeDirectory }: Bid, lease: number): Place {
  const rule = onlyIfFree ? Rule.IF_FREE : Rule.ALWAYS;
  return { path: pathToBytes(directory), contents: contentsToBytes(contents), lease, removeDirectory, rule };
}

/** One place in a lock's queue, from joining until it is released or lost. */
export class Contender {
  /** Aborted when the place is lost or given up. */
  readonly #standing = new AbortController();
  /** Ends the watch on its own entry. A release puts that off, since removing the entry answers it for nothing. */
  readonly #watching = new AbortController();
  #isReleasing = false;
  readonly #parts: ClientParts;
  readonly #lease: Lease;
  readonly #ownsLease: boolean;
  /** In another cluster, the entry's name may be another contender's. */
  readonly #binding: Binding;
  readonly #contents: Contents;
  /** Resolves to undefined if the bid was `onlyIfFree`, and the lock was not free. */
  readonly #entry: Promise<Entry | undefined>;
  readonly #onlyIfFree: boolean;
  readonly #knownAhead: Pick<extended.Outcome, "revision" | "results"> | undefined;
  /** For when no entry is known to be left, or it will go with its lease. */
  readonly #noteGone: () => void;

  /** `joined` is given if the place came with the lease. */
  constructor(parts: ClientParts, bid: Bid, lease: Lease, ownsLease: boolean, joined?: extended.Outcome) {
    const { contents, onlyIfFree } = bid;
    const [, ahead] = joined?.results ?? [];
    this.#knownAhead = joined && ahead && { revision: joined.revision, results: [ahead] };
    this.#onlyIfFree = onlyIfFree;
    this.#parts = parts;
    this.#lease = lease;
    this.#ownsLease = ownsLease;
    this.#binding = bindLease(lease, parts.cluster.timeline);
    this.#contents = contents;
    const { signal } = lease;
    signal.throwIfAborted();
    const cancellers = [
      // The lease may be another client's, and then it outlives this one.
      parts.cleanUps.atClose((limits) => this.#leaveAtOnce(limits)),
      onAbort(signal, () => {
        this.#noteGone();
        this.giveUp(signal.reason);
      }),
    ];
    this.#noteGone = (): void => {
      for (const cancel of cancellers) cancel();
    };
    this.#entry = (joined ? Promise.resolve(joined) : this.#join(bid, signal)).then(entryOf);
    this.#entry.catch(this.#noteGone);
  }

  giveUp(reason: unknown): void {
    this.#standing.abort(reason);
    if (!this.#isReleasing) this.#watching.abort(reason);
  }

  async acquire(onWaiting: LockOptions["onWaiting"]): Promise<Lock | undefined> {
    const { signal } = this.#standing;
    const gaveUp = new Promise<never>((_, reject) => onAbort(signal, () => reject(signal.reason)));
    // Listed first, so that its reason wins over the aborted calls that follow from it.
    return Promise.race([gaveUp, this.#waitForTurn(onWaiting)]);
  }

  async release(given: CallOptions | undefined): Promise<void> {
    const options = releaseOptions(given);
    const released = new LockLostError("the lock was released");
    this.#isReleasing = true;
    this.giveUp(released);
    try {
      if (this.#ownsLease) await this.#lease.revoke(options);
      else await this.#parts.cleanUps.persist((limits) => this.#removeEntry(limits), options, this.#whileLeaseLasts);
    } finally {
      this.#watching.abort(released);
    }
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

  /**
   * It has no timeout, and only the end of the lease abandons it. Otherwise we could leave an entry whose name we never
   * learned, and it would block the queue.
   */
  #join(bid: Bid, signal: AbortSignal): Promise<extended.Outcome> {
    const joinQueue = placeOf(bid, this.#lease.id);
    const limits = { timeoutMs: 0, signal, bindings: [this.#binding] };
    if (bid.onlyIfFree || bid.removeDirectory) return runCommandV3(this.#parts.session, { joinQueue }, limits);
    const { path, contents, lease } = joinQueue;
    return this.#perform({ kind: Kind.ENQUEUE, path, contents, lease }, limits);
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

  async #waitForTurn(onWaiting: LockOptions["onWaiting"]): Promise<Lock | undefined> {
    const { signal } = this.#standing;
    const entry = await this.#entry;
    if (!entry) return undefined;
    const { path, token } = entry;
    const lost = new LockLostError(`the lock's entry ${JSON.stringify(path)} was removed or changed`);
    untilChanged(this.#parts, path, token, this.#binding, this.#watching.signal).then(
      () => this.#lose(lost),
      (error: unknown) => this.#lose(error),
    );
    // Naming the lease makes the cluster check that it is alive.
    const question = { kind: Kind.PREDECESSOR, path: pathToBytes(path), lease: this.#lease.id };
    const findAhead = (): Promise<extended.Outcome> =>
      this.#perform(question, { timeoutMs: 0, signal }).catch((error: unknown) =>
        Promise.reject(error instanceof LookupError ? lost : error),
      );
    // A bid that joins only an empty queue is first already.
    for (let known = this.#knownAhead; !this.#onlyIfFree; known = undefined) {
      const { revision, results } = known ?? (await findAhead());
      const ahead = pathToText(results[0]?.path);
      if (ahead === "") break;
      onWaiting?.();
      // Each waiter watches only the one ahead of it, so a release wakes one.
      if (await untilChanged(this.#parts, ahead, toNumber(revision), this.#binding, signal, token)) break;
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
