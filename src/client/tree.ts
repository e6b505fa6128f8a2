import { hostname } from "node:os";
import type { ClientParts } from "./calls/client-parts.js";
import { TreeCalls } from "./calls/tree-calls.js";
import { checkOptions, refuseEncoding } from "./options.js";
import { resolvePath } from "./paths.js";
import { findLeader, observeLeader } from "./recipes/election.js";
import { acquireLock } from "./recipes/lock.js";
import { type HeldPlace, leaveLock, type QueueOptions, queueForLock } from "./recipes/lock-by-lease.js";
import { mirror } from "./recipes/mirror.js";
import { register } from "./recipes/register.js";
import { update } from "./recipes/update.js";
import type { Mirror, MirrorOptions } from "./subtree-types.js";
import type * as api from "./types.js";

function describeProcess(): string {
  return `${hostname()} ${process.pid}`;
}

/** The tree, seen from a working directory: its own calls, and the recipes that are built on them. */
export class Tree extends TreeCalls {
  readonly #parts: ClientParts;

  /** @internal */
  constructor(parts: ClientParts, workingDirectory: string) {
    super(parts, workingDirectory);
    this.#parts = parts;
  }

  /** A view from another working directory, on the same connection. */
  at(directory: api.Path): Tree {
    return new Tree(this.#parts, this.#resolve(directory));
  }

  /**
   * Replaces a file with what `change` makes of it, and tries again if another client got in between. Undefined stands
   * for no file, both ways. Resolves to the revision of the change.
   */
  async update(
    path: api.Path,
    change: (contents: Buffer | undefined) => api.Contents | undefined | Promise<api.Contents | undefined>,
    options: api.UpdateOptions = {},
  ): Promise<number> {
    checkOptions(options, "update");
    refuseEncoding(options);
    return update(this, this.#parts, path, change, options);
  }

  /** Resolves once loaded, to a copy of the subtree that follows the cluster until it is closed or `signal` aborts. */
  async mirror(path: api.Path, options: MirrorOptions = {}): Promise<Mirror> {
    checkOptions(options, "mirror");
    refuseEncoding(options);
    return mirror(this.#parts, this.#resolve(path), options);
  }

  /** Writes a leased file, with its parents, and again whenever its lease was lost or it was removed, until closed. */
  async register(path: api.Path, contents: api.Contents, options: api.RegisterOptions = {}): Promise<api.Registration> {
    checkOptions(options, "register");
    return register(this, this.#parts, this.#resolve(path), contents, options);
  }

  /**
   * Waits for the lock, first come first served. `path` is a directory, which is created. A waiter whose own lease ends
   * in an outage queues again, at the back. A lock is not reentrant.
   */
  lock(path: api.Path, options?: api.LockOptions): Promise<api.Lock> {
    return this.campaign(path, describeProcess(), options);
  }

  /** The lock, or undefined at once when another holds it. */
  tryLock(path: api.Path, options: api.LockOptions = {}): Promise<api.Lock | undefined> {
    return this.#bid(path, describeProcess(), true, options);
  }

  /** A lock whose holder publishes a value, such as its address. Resolves once elected. */
  campaign(path: api.Path, value: api.Contents, options: api.LockOptions = {}): Promise<api.Lock> {
    return this.#bid(path, value, false, options) as Promise<api.Lock>;
  }

  /**
   * @internal Joins the lock's queue unless the lease has a place in it, and waits for at most `waitMs` to be first.
   * The place stays when the wait ends. Undefined when the lease does not hold the lock by then.
   */
  async queueForLock(path: api.Path, leaseId: number, options: QueueOptions = {}): Promise<HeldPlace | undefined> {
    return queueForLock(this.#parts, this.#resolve(path), leaseId, options);
  }

  /** @internal Releases the lock, or leaves its queue. The lease need not have a place, but must be alive. */
  async leaveLock(path: api.Path, leaseId: number, options?: api.CallOptions): Promise<void> {
    return leaveLock(this.#parts, this.#resolve(path), leaseId, options);
  }

  async leader(path: api.Path, options?: api.ReadOptions): Promise<api.Leader | undefined> {
    checkOptions(options, "read");
    refuseEncoding(options);
    return (await findLeader(this, this.#resolve(path), options)).leader;
  }

  /** Yields the present leader, or undefined for none, and again whenever it is found to have changed. */
  observeLeader(path: api.Path, options?: api.CallOptions): AsyncGenerator<api.Leader | undefined, void> {
    checkOptions(options, "tree");
    refuseEncoding(options);
    return observeLeader(this, this.#parts.cluster, this.#resolve(path), options);
  }

  async #bid(
    path: api.Path,
    contents: api.Contents,
    onlyIfFree: boolean,
    options: api.LockOptions,
  ): Promise<api.Lock | undefined> {
    checkOptions(options, "lock");
    const removeDirectory = options.removeDirectory === true;
    return acquireLock(this.#parts, { directory: this.#resolve(path), contents, onlyIfFree, removeDirectory }, options);
  }

  #resolve(path: api.Path): string {
    return resolvePath(this.workingDirectory, path);
  }
}
