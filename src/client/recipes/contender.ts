import { extended } from "../../protocol/generated/messages.js";
import { toNumber } from "../../protocol/values.js";
import type { ClientParts } from "../calls/client-parts.js";
import { bindLease, noteFence } from "../calls/origins.js";
import { runTransaction } from "../calls/transactions.js";
import { type Binding, limitsOf } from "../cluster/request.js";
import { HistoryLostError, LeaseExpiredError, LockLostError, LookupError } from "../errors.js";
import { checkOptions } from "../options.js";
import { contentsToBytes, pathToBytes, pathToText } from "../paths.js";
import { onAbort } from "../signals.js";
import type { CallOptions, Contents, Lease, Lock } from "../types.js";

const { Kind } = extended.Operation;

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
  readonly #entry: Promise<{ path: string; token: number }>;

  constructor(parts: ClientParts, directory: string, contents: Contents, lease: Lease, ownsLease: boolean) {
    this.#parts = parts;
    this.#lease = lease;
    this.#ownsLease = ownsLease;
    this.#binding = bindLease(lease, parts.cluster.id);
    this.#contents = contents;
    const { signal } = lease;
    signal.throwIfAborted();
    const stopFollowingLease = onAbort(signal, () => this.#standing.abort(signal.reason));
    onAbort(this.#standing.signal, stopFollowingLease);
    const entry = { path: pathToBytes(directory), contents: contentsToBytes(contents), lease: lease.id };
    // Only the lease's end abandons this. Otherwise an entry whose name nobody learned could block the queue.
    this.#entry = this.#perform({ kind: Kind.ENQUEUE, ...entry }, { timeoutMs: 0, signal }).then(
      ({ revision, results }) => ({ path: pathToText(results[0]?.path), token: toNumber(revision) }),
    );
  }

  giveUp(reason: unknown): void {
    this.#standing.abort(reason);
  }

  async acquire(): Promise<Lock> {
    const { signal } = this.#standing;
    const gaveUp = new Promise<never>((_, reject) => onAbort(signal, () => reject(signal.reason)));
    // Listed first, so that its reason wins over the aborted calls that follow from it.
    return Promise.race([gaveUp, this.#waitForTurn()]);
  }

  async release(options: CallOptions | undefined): Promise<void> {
    checkOptions(options, "call");
    this.giveUp(new LockLostError("the lock was released"));
    if (this.#ownsLease) return this.#lease.revoke(options);
    return this.#removeEntry(options).catch((error: unknown) => {
      // The lease outlives this call, so the entry would block the queue unless it is removed later.
      this.#removeEntry({ timeoutMs: 0, signal: this.#lease.signal }).catch(() => {});
      throw error;
    });
  }

  /** After a stall, the lease's timer may not have run yet. Reading its signal checks its deadline, and aborts this one. */
  get #signal(): AbortSignal {
    void this.#lease.signal;
    return this.#standing.signal;
  }

  #perform(operation: extended.Operation.$Properties, options: CallOptions | undefined): Promise<extended.Outcome> {
    return runTransaction(this.#parts.session, { operations: [operation] }, limitsOf(options, [this.#binding]));
  }

  async #removeEntry(options: CallOptions | undefined): Promise<void> {
    try {
      await this.#perform({ kind: Kind.REMOVE_FILE, path: pathToBytes((await this.#entry).path) }, options);
    } catch (error) {
      if (!(error instanceof LeaseExpiredError)) throw error;
    }
  }

  /** Whatever is left of the place would block the queue, and go on passing the lock's condition, so it is given up. */
  async #lose(reason: unknown): Promise<void> {
    if (this.#signal.aborted) return;
    this.giveUp(reason);
    const patient = { timeoutMs: 0, signal: this.#lease.signal };
    // Removed by name, because a rewrite may have given the entry another lease.
    await this.#removeEntry(patient).catch(() => {});
    if (this.#ownsLease) await this.#lease.revoke({ timeoutMs: this.#lease.ttlMs }).catch(() => {});
  }

  /** Resolves once the file, as it was at `revision`, has been changed or removed. */
  async #untilChanged(path: string, revision: number): Promise<void> {
    const { signal } = this.#standing;
    const { clusterId } = this.#binding;
    for (let afterRevision = revision; ; ) {
      const watch = this.#parts.watches.open({ path, recursive: false, afterRevision, clusterId, signal });
      try {
        await watch.next();
        return;
      } catch (error) {
        if (!(error instanceof HistoryLostError)) throw error;
      } finally {
        watch.close();
      }
      const outcome = await this.#perform({ kind: Kind.STAT, path: pathToBytes(path) }, { timeoutMs: 0, signal });
      const stat = outcome.results[0]?.stat;
      if (!stat || toNumber(stat.modified) > revision) return;
      afterRevision = toNumber(outcome.revision);
    }
  }

  async #waitForTurn(): Promise<Lock> {
    const { signal } = this.#standing;
    const { path, token } = await this.#entry;
    const lost = new LockLostError(`the lock's entry ${JSON.stringify(path)} was removed or changed`);
    this.#untilChanged(path, token).then(
      () => this.#lose(lost),
      (error: unknown) => this.#lose(error),
    );
    // Naming the lease makes the cluster check that it is alive.
    const findAhead = { kind: Kind.PREDECESSOR, path: pathToBytes(path), lease: this.#lease.id };
    for (;;) {
      const { revision, results } = await this.#perform(findAhead, { timeoutMs: 0, signal }).catch((error: unknown) =>
        Promise.reject(error instanceof LookupError ? lost : error),
      );
      const ahead = pathToText(results[0]?.path);
      if (ahead === "") break;
      // Each waiter watches only the one ahead of it, so a release wakes one.
      await this.#untilChanged(ahead, toNumber(revision));
    }
    this.#signal.throwIfAborted();
    return this.#asLock(path, token);
  }

  #asLock(path: string, token: number): Lock {
    const condition = { path, contents: this.#contents };
    const freshSignal = (): AbortSignal => this.#signal;
    noteFence(condition, { clusterId: this.#binding.clusterId, isLost: () => freshSignal().aborted });
    return {
      token,
      condition,
      get signal(): AbortSignal {
        return freshSignal();
      },
      release: (options) => this.release(options),
    };
  }
}
