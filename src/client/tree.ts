import { Buffer } from "node:buffer";
import { hostname } from "node:os";
import { client } from "../protocol/generated/messages.js";
import { MAX_PAGE_NAMES } from "../protocol/limits.js";
import { ClientOp, Service } from "../protocol/services.js";
import { encode, toBuffer, toNumber } from "../protocol/values.js";
import { wholeNumber } from "./arguments.js";
import type { ClientParts } from "./calls/client-parts.js";
import { decodeResult, encodeCondition, encodeOperation, runTransaction } from "./calls/transactions.js";
import type { RequestKind } from "./cluster/request.js";
import { ConditionError, InvalidArgumentError, LookupError, TimeoutError } from "./errors.js";
import { contentsToBytes, parentOf, pathToBytes, pathToText, refuseEmpty, resolvePath } from "./paths.js";
import { findLeader, observeLeader } from "./recipes/election.js";
import { acquireLock } from "./recipes/lock.js";
import { checkTreeReply } from "./sessions/replies.js";
import { CLIENT_COMMAND } from "./sessions/session.js";
import type * as api from "./types.js";

const CLIENT_QUERY: RequestKind = { service: Service.client, opcode: ClientOp.query, writes: false };
const NO_OPTIONS = {};
const MAX_UPDATE_BACKOFF_MS = 50;

function interpretCommand(body: Buffer): void {
  checkTreeReply(client.CommandReply.decode(body).tree);
}

function interpretRead(body: Buffer): Buffer {
  // A copy, so that the value does not keep a whole socket chunk alive.
  return Buffer.from(toBuffer(checkTreeReply(client.QueryReply.decode(body).tree).read?.contents));
}

function interpretList(body: Buffer): string[] {
  return (checkTreeReply(client.QueryReply.decode(body).tree).listDirectory?.child ?? []).map(pathToText);
}

/** Whether service 1, which a C++ cluster has too, can carry the condition. */
function isClassic({ condition }: api.TreeOptions): boolean {
  return condition === undefined || ("contents" in condition && !("exists" in condition || "modified" in condition));
}

/** The tree, seen from a working directory. Reads are linearizable, and each change takes effect at most once. */
export class Tree {
  /** Absolute. It need not exist. */
  readonly workingDirectory: string;
  readonly #parts: ClientParts;

  /** @internal */
  constructor(parts: ClientParts, workingDirectory: string) {
    this.#parts = parts;
    this.workingDirectory = workingDirectory;
  }

  /** A view from another working directory, on the same connection. */
  at(directory: api.Path): Tree {
    return new Tree(this.#parts, this.#resolve(directory));
  }

  async read(path: api.Path, options: api.TreeOptions = NO_OPTIONS): Promise<Buffer> {
    if (isClassic(options)) return this.#query({ read: this.#target(path) }, interpretRead, options);
    return (await this.#perform({ op: "read", path }, options)).contents as Buffer;
  }

  async readText(path: api.Path, options?: api.TreeOptions): Promise<string> {
    return (await this.read(path, options)).toString();
  }

  /** Directories, with a trailing slash, and then files. For more than 1 MiB of names, use `listPage` or `listAll`. */
  async list(path: api.Path, options: api.TreeOptions = NO_OPTIONS): Promise<string[]> {
    if (isClassic(options)) return this.#query({ listDirectory: this.#target(path) }, interpretList, options);
    const names: string[] = [];
    for await (const name of this.listAll(path, options)) names.push(name);
    return names;
  }

  async write(path: api.Path, contents: api.Contents, options: api.WriteOptions = NO_OPTIONS): Promise<void> {
    const { parents, lease } = options;
    if (isClassic(options) && !parents && lease === undefined) {
      const write = { path: pathToBytes(this.#resolve(path)), contents: contentsToBytes(contents) };
      await this.#command({ write }, options);
      return;
    }
    const operations: api.Operation[] = [{ op: "write", path, contents, lease }];
    if (parents) operations.unshift({ op: "makeDirectory", path: parentOf(this.#resolve(path)) });
    await this.transaction({ operations }, options);
  }

  /** Creates the directories above it too. It may exist already. */
  makeDirectory(path: api.Path, options: api.TreeOptions = NO_OPTIONS): Promise<void> {
    return this.#change("makeDirectory", path, options);
  }

  /** Removes all that is below it too. It need not exist. */
  removeDirectory(path: api.Path, options: api.TreeOptions = NO_OPTIONS): Promise<void> {
    return this.#change("removeDirectory", path, options);
  }

  /** It need not exist. */
  removeFile(path: api.Path, options: api.TreeOptions = NO_OPTIONS): Promise<void> {
    return this.#change("removeFile", path, options);
  }

  /** Undefined when nothing is there. */
  async stat(path: api.Path, options: api.TreeOptions = NO_OPTIONS): Promise<api.Stat | undefined> {
    return (await this.#perform({ op: "stat", path }, options)).stat;
  }

  /** A file, or its absence, with the revision that the read saw: watch after that to miss nothing. */
  async get(path: api.Path, options: api.TreeOptions = NO_OPTIONS): Promise<api.Reading> {
    try {
      const { revision, contents, stat } = await this.#perform({ op: "read", path }, options);
      return { revision, contents, stat };
    } catch (error) {
      if (!(error instanceof LookupError)) throw error;
      return { revision: error.revision ?? 0, contents: undefined, stat: undefined };
    }
  }

  async listPage(path: api.Path, options: api.PageOptions = NO_OPTIONS): Promise<api.Page> {
    const { after, limit } = options;
    const { revision, names = [], more = false } = await this.#perform({ op: "list", path, after, limit }, options);
    return { revision, names, more };
  }

  /** Every name, a page at a time. A name that exists throughout appears exactly once. */
  async *listAll(path: api.Path, options: api.TreeOptions = NO_OPTIONS): AsyncGenerator<string, void> {
    for (let after: string | undefined, more = true; more; ) {
      const page = await this.listPage(path, { ...options, after, limit: MAX_PAGE_NAMES / 2 });
      yield* page.names;
      [after, more] = [page.names.at(-1), page.more];
    }
  }

  /** Checks every condition and performs every operation at one revision, or fails and changes nothing. */
  async transaction(
    { conditions = [], operations = [], ...unknown }: api.Transaction,
    options: api.TreeOptions = NO_OPTIONS,
  ): Promise<api.TransactionResult> {
    // Ignoring a misspelt key could drop the conditions that guard a write.
    const [stray] = Object.keys(unknown);
    if (stray)
      throw new InvalidArgumentError(`a transaction has conditions and operations, and no ${JSON.stringify(stray)}`);
    const transaction = {
      conditions: (options.condition ? [...conditions, options.condition] : conditions).map((condition) =>
        encodeCondition(this.workingDirectory, condition),
      ),
      operations: operations.map((operation) => encodeOperation(this.workingDirectory, operation)),
    };
    const { revision, results } = await runTransaction(this.#parts.session, transaction, options);
    return {
      revision: toNumber(revision),
      results: results.map((result, at) => decodeResult(operations[at]?.op, result)),
    };
  }

  /**
   * Replaces a file with what `change` makes of it, and tries again if another client got in between. Undefined stands
   * for no file, both ways. Resolves to the revision of the change.
   */
  async update(
    path: api.Path,
    change: (contents: Buffer | undefined) => api.Contents | undefined | Promise<api.Contents | undefined>,
    options: api.TreeOptions = NO_OPTIONS,
  ): Promise<number> {
    const { condition, signal, timeoutMs = this.#parts.channel.defaultTimeoutMs } = options;
    const deadline = performance.now() + timeoutMs;
    const remaining = (): api.CallOptions => {
      const leftMs = timeoutMs && Math.ceil(deadline - performance.now());
      if (timeoutMs === 0 || leftMs > 0) return { signal, timeoutMs: leftMs };
      throw new TimeoutError(`timed out after ${timeoutMs} ms: ${JSON.stringify(this.#resolve(path))} kept changing`);
    };
    for (let conflicts = 1; ; conflicts++) {
      const old = await this.get(path, remaining());
      const contents = await change(old.contents);
      const conditions = [{ path, modified: old.stat?.modified ?? 0 }, ...(condition ? [condition] : [])];
      const operation: api.Operation =
        contents === undefined ? { op: "removeFile", path } : { op: "write", path, contents };
      try {
        return (await this.transaction({ conditions, operations: [operation] }, remaining())).revision;
      } catch (error) {
        if (!(error instanceof ConditionError && error.failedCondition === 0)) throw error;
      }
      await new Promise((resolve) =>
        setTimeout(resolve, Math.random() * Math.min(MAX_UPDATE_BACKOFF_MS, 2 ** conflicts)),
      );
    }
  }

  /** Resolves once the watch's start is fixed. Events then come in order, with no gap and no repeat. */
  async watch(path: api.Path, options: api.WatchOptions = NO_OPTIONS): Promise<api.Watch> {
    const { recursive = false, afterRevision, signal } = options;
    const absolute = this.#resolve(path);
    if (afterRevision !== undefined) wholeNumber(afterRevision, "afterRevision");
    // Asked even when a revision is given, so that a C++ or unreachable cluster fails this call and not a later one.
    const { revision } = await this.transaction({ operations: [] }, options);
    if (afterRevision !== undefined && afterRevision > revision) {
      throw new InvalidArgumentError(
        `revision ${afterRevision} is past the cluster's latest, ${revision}; is it from another cluster?`,
      );
    }
    return this.#parts.watches.open({ path: absolute, recursive, afterRevision: afterRevision ?? revision, signal });
  }

  /** Waits for the lock, first come first served. `path` is a directory, which is created. */
  lock(path: api.Path, options?: api.LockOptions): Promise<api.Lock> {
    return this.campaign(path, `${hostname()} ${process.pid}`, options);
  }

  /** A lock whose holder publishes a value, such as its address. Resolves once elected. */
  async campaign(path: api.Path, value: api.Contents, options: api.LockOptions = NO_OPTIONS): Promise<api.Lock> {
    return acquireLock(this.#parts, this.#resolve(path), value, options);
  }

  async leader(path: api.Path, options?: api.CallOptions): Promise<api.Leader | undefined> {
    return (await findLeader(this, this.#resolve(path), options)).leader;
  }

  /** Yields the present leader, or undefined for none, and again whenever it is found to have changed. */
  observeLeader(path: api.Path, options?: api.CallOptions): AsyncGenerator<api.Leader | undefined, void> {
    return observeLeader(this, this.#resolve(path), options);
  }

  #resolve(path: api.Path): string {
    return resolvePath(this.workingDirectory, path);
  }

  #target(path: api.Path): client.Target.$Properties {
    return { path: pathToBytes(this.#resolve(path)) };
  }

  #classicCondition({ condition }: api.TreeOptions): client.PathAndContents.$Properties | undefined {
    if (!condition || !("contents" in condition)) return undefined;
    return { ...this.#target(condition.path), contents: contentsToBytes(condition.contents) };
  }

  #query<Result>(
    query: client.Query.ReadOnly.$Properties,
    interpret: (body: Buffer) => Result,
    options: api.TreeOptions,
  ): Promise<Result> {
    query.condition = this.#classicCondition(options);
    return this.#parts.channel.call(CLIENT_QUERY, encode(client.Query, { tree: query }), interpret, options);
  }

  #command(operation: Partial<client.Command.ReadWrite.$Properties>, options: api.TreeOptions): Promise<void> {
    const { write, makeDirectory, removeDirectory, removeFile } = operation;
    const condition = this.#classicCondition(options);
    return this.#parts.session.run(
      CLIENT_COMMAND,
      (exactlyOnce) =>
        encode(client.Command, { tree: { write, makeDirectory, removeDirectory, removeFile, condition, exactlyOnce } }),
      interpretCommand,
      options,
    );
  }

  async #change(
    op: "makeDirectory" | "removeDirectory" | "removeFile",
    path: api.Path,
    options: api.TreeOptions,
  ): Promise<void> {
    if (op === "removeDirectory") refuseEmpty(path);
    if (isClassic(options)) await this.#command({ [op]: this.#target(path) }, options);
    else await this.#perform({ op, path }, options);
  }

  async #perform(
    operation: api.Operation,
    options: api.TreeOptions,
  ): Promise<api.OperationResult & { revision: number }> {
    const { revision, results } = await this.transaction({ operations: [operation] }, options);
    return { ...results[0], revision };
  }
}
