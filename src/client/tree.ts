import { hostname } from "node:os";
import type { ClientParts } from "./calls/client-parts.js";
import { TreeCalls } from "./calls/tree-calls.js";
import { checkOptions } from "./options.js";
import { resolvePath } from "./paths.js";
import { findLeader, observeLeader } from "./recipes/election.js";
import { acquireLock } from "./recipes/lock.js";
import { update } from "./recipes/update.js";
import type * as api from "./types.js";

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
    options: api.TreeOptions = {},
  ): Promise<number> {
    checkOptions(options, "tree");
    return update(this, this.#parts.cluster, path, change, options);
  }

  /** Waits for the lock, first come first served. `path` is a directory, which is created. */
  lock(path: api.Path, options?: api.LockOptions): Promise<api.Lock> {
    return this.campaign(path, `${hostname()} ${process.pid}`, options);
  }

  /** A lock whose holder publishes a value, such as its address. Resolves once elected. */
  async campaign(path: api.Path, value: api.Contents, options: api.LockOptions = {}): Promise<api.Lock> {
    checkOptions(options, "lock");
    return acquireLock(this.#parts, this.#resolve(path), value, options);
  }

  async leader(path: api.Path, options?: api.CallOptions): Promise<api.Leader | undefined> {
    checkOptions(options, "tree");
    return (await findLeader(this, this.#resolve(path), options)).leader;
  }

  /** Yields the present leader, or undefined for none, and again whenever it is found to have changed. */
  observeLeader(path: api.Path, options?: api.CallOptions): AsyncGenerator<api.Leader | undefined, void> {
    checkOptions(options, "tree");
    return observeLeader(this, this.#parts.cluster, this.#resolve(path), options);
  }

  #resolve(path: api.Path): string {
    return resolvePath(this.workingDirectory, path);
  }
}
