import { Buffer } from "node:buffer";
import { client } from "../../protocol/generated/messages.js";
import { MAX_PAGE_NAMES } from "../../protocol/limits.js";
import { ClientOp, Service } from "../../protocol/services.js";
import { encode, toBuffer } from "../../protocol/values.js";
import { wholeNumber } from "../arguments.js";
import { type Binding, outlived, type RequestKind } from "../cluster/request.js";
import { IN_CLASSIC_REPLY } from "../cluster/revisions.js";
import { FutureRevisionError, HistoryLostError, LookupError, WrongTypeError } from "../errors.js";
import { checkOptions, checkPart, isUtf8Name, refuseEncoding } from "../options.js";
import { contentsToBytes, parentOf, pathToBytes, pathToText, refuseEmpty, resolvePath } from "../paths.js";
import { failureBytes } from "../sessions/numbering.js";
import { checkTreeReply } from "../sessions/replies.js";
import { CLIENT_COMMAND } from "../sessions/session.js";
import type { Subtree, TreeWalk, WalkOptions } from "../subtree-types.js";
import type * as api from "../types.js";
import type { ClientParts } from "./client-parts.js";
import { bindConditions } from "./origins.js";
import { hasKey, transact } from "./transact.js";
import { checkTransaction, conditionsOf } from "./transactions.js";
import { readTree, Walk } from "./tree-reads.js";
import { bindWatch } from "./watch.js";

const CLIENT_QUERY: RequestKind = {
  service: Service.client,
  opcode: ClientOp.query,
  writes: false,
  findRevision: IN_CLASSIC_REPLY,
};
const NO_OPTIONS = {};
const IMPLIED_FLAGS = { makeDirectory: ["parents", "recursive"], removeDirectory: ["recursive"], removeFile: [] };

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

/** Whether service 1, which a C++ cluster has too, can carry the conditions. */
function isClassic(options: api.TreeOptions): boolean {
  const conditions = conditionsOf(options);
  if (conditions.length !== 1) return conditions.length === 0;
  const condition = conditions[0] as api.Condition;
  checkPart(condition, "condition");
  return "contents" in condition && !("exists" in condition || "modified" in condition);
}

/** The calls that the servers answer. Reads are linearizable, and each change takes effect at most once. */
export class TreeCalls {
  /** Absolute. It need not exist. */
  readonly workingDirectory: string;
  readonly #parts: ClientParts;

  /** @internal */
  constructor(parts: ClientParts, workingDirectory: string) {
    this.#parts = parts;
    this.workingDirectory = workingDirectory;
  }

  /** It takes no encoding: use `readText`. */
  async read(path: api.Path, options: api.ReadOptions = NO_OPTIONS): Promise<Buffer> {
    checkOptions(options, "read");
    refuseEncoding(options);
    if (isClassic(options)) return this.#query({ read: this.#target(path) }, interpretRead, options);
    return (await this.#perform({ op: "read", path }, options)).contents as Buffer;
  }

  async readText(path: api.Path, options?: api.ReadOptions): Promise<string> {
    return (await this.read(path, isUtf8Name(options) ? undefined : options)).toString();
  }

  /** Directories, with a trailing slash, and then files. For more than 1 MiB of names, use `listPage` or `listAll`. */
  async list(path: api.Path, options: api.ReadOptions = NO_OPTIONS): Promise<string[]> {
    checkOptions(options, "read");
    if (isClassic(options)) return this.#query({ listDirectory: this.#target(path) }, interpretList, options);
    const names: string[] = [];
    for await (const name of this.listAll(path, options)) names.push(name);
    return names;
  }

  async write(path: api.Path, contents: api.Contents, options: api.WriteOptions = NO_OPTIONS): Promise<void> {
    checkOptions(options, "write");
    const { parents, lease, noLease } = options;
    if (isClassic(options) && !hasKey(options) && !parents && !noLease && lease === undefined) {
      const write = { path: pathToBytes(this.#resolve(path)), contents: contentsToBytes(contents) };
      await this.#command({ write }, options);
      return;
    }
    await this.put(path, contents, options);
  }

  /** A write that gives its revision. */
  async put(
    path: api.Path,
    contents: api.Contents,
    options: api.WriteOptions = NO_OPTIONS,
  ): Promise<{ revision: number }> {
    checkOptions(options, "write");
    const operations: api.Operation[] = [
      { op: "write", path, contents, lease: options.lease, noLease: options.noLease },
    ];
    // As bytes, so that a plain name such as `..` is not resolved now.
    if (options.parents) operations.unshift({ op: "makeDirectory", path: pathToBytes(parentOf(this.#resolve(path))) });
    return { revision: (await this.#transact({ operations }, options)).revision };
  }

  /** Creates the directories above it too. It may exist already. */
  makeDirectory(path: api.Path, options: api.ChangeOptions = NO_OPTIONS): Promise<void> {
    return this.#change("makeDirectory", path, options);
  }

  /** Removes all that is below it too. It need not exist. */
  removeDirectory(path: api.Path, options: api.ChangeOptions = NO_OPTIONS): Promise<void> {
    return this.#change("removeDirectory", path, options);
  }

  /** It need not exist. */
  removeFile(path: api.Path, options: api.ChangeOptions = NO_OPTIONS): Promise<void> {
    return this.#change("removeFile", path, options);
  }

  /** Undefined when nothing is there. */
  async stat(path: api.Path, options: api.ReadOptions = NO_OPTIONS): Promise<api.Stat | undefined> {
    checkOptions(options, "read");
    return (await this.#perform({ op: "stat", path }, options)).stat;
  }

  /** A file, or its absence, with the revision that the read saw: watch after that to miss nothing. */
  async get(path: api.Path, options: api.ReadOptions = NO_OPTIONS): Promise<api.Reading> {
    checkOptions(options, "read");
    refuseEncoding(options);
    try {
      const { revision, contents, stat } = await this.#perform({ op: "read", path }, options);
      return { revision, contents, stat };
    } catch (error) {
      if (!(error instanceof LookupError)) throw error;
      return { revision: error.revision ?? 0, contents: undefined, stat: undefined };
    }
  }

  async listPage(path: api.Path, options: api.PageOptions = NO_OPTIONS): Promise<api.Page> {
    checkOptions(options, "page");
    const { after, limit } = options;
    const { revision, names = [], more = false } = await this.#perform({ op: "list", path, after, limit }, options);
    return { revision, names, more };
  }

  /** Every name, a page at a time. A name that exists throughout appears exactly once. */
  async *listAll(path: api.Path, options: api.ReadOptions = NO_OPTIONS): AsyncGenerator<string, void> {
    checkOptions(options, "read");
    for (let after: string | undefined, more = true; more; ) {
      const page = await this.listPage(path, { ...options, after, limit: MAX_PAGE_NAMES / 2 });
      yield* page.names;
      [after, more] = [page.names.at(-1), page.more];
    }
  }

  /**
   * All that is below the path, at one revision. A missing path gives empty lists, and a file gives just itself. If the
   * server's frozen view is lost, it starts again, unless `timeoutMs` has passed. That timeout applies to each page.
   */
  async readTree(path: api.Path, options: api.ReadOptions = NO_OPTIONS): Promise<Subtree> {
    checkOptions(options, "read");
    refuseEncoding(options);
    return readTree(this.#parts.views, this.workingDirectory, path, options);
  }

  /** The same, holding two pages at most. It throws a `HistoryLostError` if the server, or its frozen view, is lost midway. */
  walkTree(path: api.Path, options: WalkOptions = NO_OPTIONS): TreeWalk {
    return new Walk(() => {
      checkOptions(options, "walk");
      refuseEncoding(options);
      return this.#parts.views.open(this.workingDirectory, path, options);
    });
  }

  /**
   * Checks every condition and performs every operation at one revision, or fails and changes nothing. Each operation
   * sees those before it. Reading a missing file fails the transaction, while `stat` does not.
   */
  async transaction(
    body: api.Transaction,
    options: api.ChangeOptions & api.ReadOptions = NO_OPTIONS,
  ): Promise<api.TransactionResult> {
    checkOptions(options, "transaction");
    checkTransaction(body);
    if (body.operations?.some((operation) => operation?.op === "read")) refuseEncoding(options);
    return this.#transact(body, options);
  }

  /**
   * Resolves once the watch's start is fixed. Events then come in order, with no gap and no repeat. It refuses an
   * `afterRevision` that is ahead of the cluster, or that this client knows was lost in a rollback. Many watches of one
   * path in one client cost the server little more than one does.
   */
  async watch(path: api.Path, options: api.WatchOptions = NO_OPTIONS): Promise<api.Watch> {
    checkOptions(options, "watch");
    refuseEncoding(options);
    const { recursive = false, afterRevision, signal } = options;
    const { cluster, watches } = this.#parts;
    const absolute = this.#resolve(path);
    if (afterRevision !== undefined) wholeNumber(afterRevision, "afterRevision");
    // Asked even when a revision is given, so that a forbidden path, or a C++ or unreachable cluster, fails this call.
    const probe = { operations: [{ op: "stat", path }] } as const;
    const revision = await this.#transact(probe, options, afterRevision ? [bindWatch(cluster.timeline)] : []).then(
      (result) => result.revision,
      (error: unknown) => {
        // A parent of the path is a file. That may change, so the watch can still start.
        if (error instanceof WrongTypeError && error.revision !== undefined) return error.revision;
        throw error;
      },
    );
    if (afterRevision !== undefined && afterRevision > revision) {
      throw new FutureRevisionError(
        `revision ${afterRevision} is past the cluster's latest, ${revision}; is it from another cluster?`,
        { revision },
      );
    }
    if (afterRevision !== undefined && cluster.timeline?.isRepeated(afterRevision)) {
      throw new HistoryLostError(outlived(`revision ${afterRevision}`));
    }
    const start = { afterRevision: afterRevision ?? revision, timeline: cluster.timeline };
    return watches.open({ path: absolute, recursive, signal, ...start });
  }

  #resolve(path: api.Path): string {
    return resolvePath(this.workingDirectory, path);
  }

  #target(path: api.Path): client.Target.$Properties {
    return { path: pathToBytes(this.#resolve(path)) };
  }

  #classicCondition([condition]: readonly api.Condition[]): client.PathAndContents.$Properties | undefined {
    if (!condition || !("contents" in condition)) return undefined;
    return { ...this.#target(condition.path), contents: contentsToBytes(condition.contents) };
  }

  #query<Result>(
    query: client.Query.ReadOnly.$Properties,
    interpret: (body: Buffer) => Result,
    options: api.ReadOptions,
  ): Promise<Result> {
    const conditions = conditionsOf(options);
    const { timeoutMs, signal } = options;
    const listing = query.listDirectory ? pathToText(query.listDirectory.path) : undefined;
    query.condition = this.#classicCondition(conditions);
    const limits = { timeoutMs, signal, bindings: bindConditions(conditions, this.#parts.cluster.timeline), listing };
    return this.#parts.readerFor(options).call(CLIENT_QUERY, encode(client.Query, { tree: query }), interpret, limits);
  }

  #command(operation: Partial<client.Command.ReadWrite.$Properties>, options: api.TreeOptions): Promise<void> {
    const { write, makeDirectory, removeDirectory, removeFile } = operation;
    const { timeoutMs, signal } = options;
    const conditions = conditionsOf(options);
    const condition = this.#classicCondition(conditions);
    const target = write ?? makeDirectory ?? removeDirectory ?? removeFile;
    const longestPath = Math.max(target?.path.length ?? 0, condition?.path.length ?? 0);
    return this.#parts.session.run(
      CLIENT_COMMAND,
      (exactlyOnce) =>
        encode(client.Command, { tree: { write, makeDirectory, removeDirectory, removeFile, condition, exactlyOnce } }),
      interpretCommand,
      {
        timeoutMs,
        signal,
        bindings: bindConditions(conditions, this.#parts.cluster.timeline),
        failureBytes: failureBytes(longestPath, !!condition),
      },
    );
  }

  async #change(
    op: "makeDirectory" | "removeDirectory" | "removeFile",
    path: api.Path,
    options: api.TreeOptions,
  ): Promise<void> {
    checkOptions(options, "change", IMPLIED_FLAGS[op]);
    if (op === "removeDirectory") refuseEmpty(path);
    if (isClassic(options) && !hasKey(options)) await this.#command({ [op]: this.#target(path) }, options);
    else await this.#perform({ op, path }, options);
  }

  async #perform(
    operation: api.Operation,
    options: api.TreeOptions,
  ): Promise<api.OperationResult & { revision: number }> {
    const { revision, results } = await this.#transact({ operations: [operation] }, options);
    return { ...results[0], revision };
  }

  #transact(
    body: api.Transaction,
    options: api.TreeOptions,
    alsoBoundTo?: readonly Binding[],
  ): Promise<api.TransactionResult> {
    return transact(this.#parts, this.workingDirectory, body, options, alsoBoundTo);
  }
}
