// A lock is a directory. Each contender adds a leased file named after its revision, and the first file holds the lock.
import { extended } from "../../protocol/generated/messages.js";
import { toNumber } from "../../protocol/values.js";
import type { ClientParts } from "../calls/client-parts.js";
import { runTransaction } from "../calls/transactions.js";
import {
  AbortError,
  ClosedError,
  HistoryLostError,
  InvalidArgumentError,
  LeaseExpiredError,
  LockLostError,
  LookupError,
  TimeoutError,
} from "../errors.js";
import { contentsToBytes, pathToBytes, pathToText } from "../paths.js";
import { afterTimeout, onAbort } from "../timers.js";
import type { CallOptions, Contents, Lease, Lock, LockOptions } from "../types.js";

const DEFAULT_TTL_MS = 10_000;
/** Leaving the queue after giving up goes on in the background after this long. */
const WITHDRAWAL_PATIENCE_MS = 1000;
const { Kind } = extended.Operation;

/** Resolves once the file, as it was at `revision`, has been changed or removed. */
async function untilChanged(parts: ClientParts, path: string, revision: number, signal: AbortSignal): Promise<void> {
  for (let afterRevision = revision; ; ) {
    const watch = parts.watches.open({ path, recursive: false, afterRevision, signal });
    try {
      await watch.next();
      return;
    } catch (error) {
      if (!(error instanceof HistoryLostError)) throw error;
    } finally {
      watch.close();
    }
    const operations = [{ kind: Kind.STAT, path: pathToBytes(path) }];
    const outcome = await runTransaction(parts.session, { operations }, { timeoutMs: 0, signal });
    const stat = outcome.results[0]?.stat;
    if (!stat || toNumber(stat.modified) > revision) return;
    afterRevision = toNumber(outcome.revision);
  }
}

/** One place in a lock's queue, from joining until it is released or lost. */
class Contender {
  /** Aborted when the place is lost or given up. */
  readonly #standing = new AbortController();
  readonly #parts: ClientParts;
  readonly #lease: Lease;
  readonly #ownsLease: boolean;
  readonly #contents: Contents;
  readonly #entry: Promise<{ path: string; token: number }>;

  constructor(parts: ClientParts, directory: string, contents: Contents, lease: Lease, ownsLease: boolean) {
    this.#parts = parts;
    this.#lease = lease;
    this.#ownsLease = ownsLease;
    this.#contents = contents;
    const { signal } = lease;
    signal.throwIfAborted();
    const stopFollowingLease = onAbort(signal, () => this.#standing.abort(signal.reason));
    onAbort(this.#standing.signal, stopFollowingLease);
    // Only the lease's end abandons this. Otherwise an entry whose name nobody learned could block the queue.
    const operation = {
      kind: Kind.ENQUEUE,
      path: pathToBytes(directory),
      contents: contentsToBytes(contents),
      lease: lease.id,
    };
    this.#entry = runTransaction(parts.session, { operations: [operation] }, { timeoutMs: 0, signal }).then(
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
    this.giveUp(new LockLostError("the lock was released"));
    if (this.#ownsLease) return this.#lease.revoke(options);
    const { session } = this.#parts;
    const remove = async (callOptions: CallOptions | undefined): Promise<void> => {
      const operations = [{ kind: Kind.REMOVE_FILE, path: pathToBytes((await this.#entry).path) }];
      await runTransaction(session, { operations }, callOptions);
    };
    return remove(options).catch((error: unknown) => {
      // The lease outlives this call, so the entry would block the queue unless it is removed later.
      remove({ timeoutMs: 0, signal: this.#lease.signal }).catch(() => {});
      throw error;
    });
  }

  async #waitForTurn(): Promise<Lock> {
    const parts = this.#parts;
    const { signal } = this.#standing;
    const { path, token } = await this.#entry;
    const lost = new LockLostError(`the lock's entry ${JSON.stringify(path)} was removed or changed`);
    untilChanged(parts, path, token, signal).then(
      () => this.giveUp(lost),
      (error: unknown) => this.giveUp(error),
    );
    // Naming the lease makes the cluster check that it is alive.
    const operations = [{ kind: Kind.PREDECESSOR, path: pathToBytes(path), lease: this.#lease.id }];
    for (;;) {
      const { revision, results } = await runTransaction(parts.session, { operations }, { timeoutMs: 0, signal }).catch(
        (error: unknown) => Promise.reject(error instanceof LookupError ? lost : error),
      );
      const ahead = pathToText(results[0]?.path);
      if (ahead === "") break;
      // Each waiter watches only the one ahead of it, so a release wakes one.
      await untilChanged(parts, ahead, toNumber(revision), signal);
    }
    const lease = this.#lease;
    lease.signal.throwIfAborted();
    return {
      token,
      condition: { path, contents: this.#contents },
      get signal(): AbortSignal {
        // Reading the lease's signal checks its deadline, and aborts this one if that has passed.
        void lease.signal;
        return signal;
      },
      release: (options) => this.release(options),
    };
  }
}

/** One turn in the queue, under one lease. `patience` aborts with the error to give up with. */
async function queueOnce(
  parts: ClientParts,
  directory: string,
  contents: Contents,
  { lease: given, ttlMs = DEFAULT_TTL_MS }: LockOptions,
  patience: AbortSignal,
): Promise<Lock> {
  const lease = given ?? (await parts.grantLease(ttlMs, { timeoutMs: 0, signal: patience }));
  const contender = new Contender(parts, directory, contents, lease, !given);
  const acquired = contender.acquire();
  const giveUp = (): void => contender.giveUp(patience.reason);
  const stopListening = onAbort(patience, giveUp);
  if (patience.aborted) giveUp();
  try {
    return await acquired;
  } catch (error) {
    const withdrawn = contender.release({ timeoutMs: WITHDRAWAL_PATIENCE_MS }).catch(() => {});
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, WITHDRAWAL_PATIENCE_MS);
      withdrawn.then(() => clearTimeout(timer)).then(resolve);
    });
    throw error;
  } finally {
    stopListening();
  }
}

export async function acquireLock(
  parts: ClientParts,
  directory: string,
  contents: Contents,
  options: LockOptions,
): Promise<Lock> {
  // An empty contents condition also holds when the file is gone, so it would fence nothing.
  if (contentsToBytes(contents).length === 0) throw new InvalidArgumentError("a candidate's value must not be empty");
  const { timeoutMs = 0, signal } = options;
  const patience = new AbortController();
  const abort = (): void =>
    patience.abort(new AbortError("waiting for the lock was aborted", { cause: signal?.reason }));
  const timeOut = (): void =>
    patience.abort(new TimeoutError(`did not get the lock ${JSON.stringify(directory)} within ${timeoutMs} ms`));
  const cancellers = [afterTimeout(timeoutMs, timeOut), signal && onAbort(signal, abort)];
  if (signal?.aborted) abort();
  try {
    for (;;) {
      try {
        return await queueOnce(parts, directory, contents, options, patience.signal);
      } catch (error) {
        patience.signal.throwIfAborted();
        if (parts.isClosing) throw new ClosedError("the client was closed");
        // An outage ends a waiter's own lease. It holds nothing yet, so it simply queues again.
        if (options.lease || !(error instanceof LeaseExpiredError)) throw error;
      }
    }
  } finally {
    for (const cancel of cancellers) cancel?.();
  }
}
