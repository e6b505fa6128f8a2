// Fetches the pages of a subtree that the server holds frozen.

import { Buffer } from "node:buffer";
import { extended } from "../../protocol/generated/messages.js";
import { MAX_PATH_DEPTH } from "../../protocol/limits.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { EMPTY, encode, toBuffer, toNumber } from "../../protocol/values.js";
import type { Connection } from "../../rpc/connection.js";
import { wholeNumber } from "../arguments.js";
import type { Channel } from "../cluster/channel.js";
import type { KnownCluster } from "../cluster/known-cluster.js";
import { type Binding, limitsOf, type RequestKind, SimpleRequest } from "../cluster/request.js";
import { IN_OUTCOME } from "../cluster/revisions.js";
import type { Timeline } from "../cluster/timeline.js";
import { AbortError, HistoryLostError } from "../errors.js";
import { canonicalPath, joinPath, pathToBytes, pathToText, resolvePath } from "../paths.js";
import { decodeTreePage } from "../sessions/replies.js";
import type { TreeEntry, WalkOptions } from "../subtree-types.js";
import type { CallOptions, Path, ReadOptions, Stat } from "../types.js";
import { bindConditions } from "./origins.js";
import { conditionsOf, encodeCondition } from "./transactions.js";

const READ_TREE: RequestKind = {
  service: Service.extended,
  opcode: ExtendedOp.readTree,
  writes: false,
  findRevision: IN_OUTCOME,
};

class PageRequest extends SimpleRequest<extended.TreePage> {
  answeredOn: Connection | undefined;

  override onReply(status: number, body: Buffer): void {
    this.answeredOn = this.connection;
    super.onReply(status, body);
  }
}

/** One reading of a subtree. Each page is asked for as soon as the one before it has been taken. */
export class View {
  /** These four are known once the first page has been taken. */
  revision = 0;
  topStat: Stat | undefined;
  maxTreeBytes: number | undefined;
  timeline: Timeline | undefined;
  readonly signal: AbortSignal | undefined;
  readonly #channel: Channel;
  readonly #id: number;
  readonly #top: string;
  readonly #limits: CallOptions;
  readonly #namesOnly: boolean;
  /** By depth, the open directories' paths, each with a trailing slash. */
  readonly #prefixes: string[] = [];
  #request: PageRequest | undefined;

  constructor(channel: Channel, id: number, directory: string, path: Path, options: WalkOptions) {
    const { maxDepth, namesOnly } = options;
    const conditions = conditionsOf(options);
    this.signal = options.signal;
    this.#channel = channel;
    this.#id = id;
    this.#top = canonicalPath(resolvePath(directory, path));
    this.#limits = limitsOf(options);
    this.#namesOnly = namesOnly === true;
    const open = {
      path: pathToBytes(this.#top),
      conditions: conditions.map((condition) => encodeCondition(directory, condition)),
      maxDepth: Math.min(wholeNumber(maxDepth ?? MAX_PATH_DEPTH, "maxDepth"), MAX_PATH_DEPTH),
      namesOnly,
      limit: options.pageEntries,
    };
    this.#ask(open, bindConditions(conditions, channel.cluster.timeline));
  }

  get hasMore(): boolean {
    return this.#request !== undefined;
  }

  /** Call this only when the previous call has settled. If it fails, the caller must close the view. */
  async takePage(): Promise<TreeEntry[]> {
    const page = await this.#request?.promise;
    if (!page || !this.#request) return [];
    this.revision = toNumber(page.revision);
    this.maxTreeBytes = toNumber(page.maxTreeBytes) || undefined;
    const subject = `the view of ${JSON.stringify(this.#top)}`;
    if (page.more) this.#ask(undefined, [{ timeline: this.timeline, Kind: HistoryLostError, subject }]);
    else this.#request = undefined;
    return this.#decode(page);
  }

  close(): void {
    const request = this.#request;
    this.#request = undefined;
    const body = encode(extended.TreeRequest, { viewId: this.#id, close: true });
    (request?.connection ?? request?.answeredOn)?.request(Service.extended, ExtendedOp.readTree, body).catch(() => {});
    request?.abandon(AbortError, "the walk was closed");
  }

  #ask(open: extended.TreeRequest.Open.$Properties | undefined, bindings: readonly Binding[]): void {
    const body = encode(extended.TreeRequest, { viewId: this.#id, open });
    this.#request = new PageRequest(this.#channel, READ_TREE, limitsOf(this.#limits, bindings), body, (reply) => {
      this.timeline = this.#channel.cluster.timeline;
      return decodeTreePage(reply);
    });
    // A failure is reported by `takePage`, so it must not count as unhandled before then.
    this.#request.promise.catch(() => {});
    this.#channel.submit(this.#request);
  }

  #decode(page: extended.TreePage): TreeEntry[] {
    const { shapes, sizes, created, modified, leases } = page;
    const { revision } = this;
    const names = pathToText(page.names).split("/");
    const values = toBuffer(page.contents);
    const entries: TreeEntry[] = [];
    for (let at = 0, offset = 0; at < shapes.length; at++) {
      const shape = shapes[at] as number;
      const depth = shape >> 1;
      const path = depth === 0 ? this.#top : `${this.#prefixes[depth - 1]}${names[at]}`;
      const stat: Stat = {
        type: shape & 1 ? "directory" : "file",
        size: sizes[at] as number,
        created: toNumber(created[at]),
        modified: toNumber(modified[at]),
        lease: toNumber(leases[at]) || undefined,
      };
      if (depth === 0) this.topStat = stat;
      if (stat.type === "directory") {
        this.#prefixes[depth] = joinPath(path, "");
        if (depth > 0) entries.push({ type: "directory", revision, path, stat });
      } else {
        // A copy, so that one value does not keep a whole page alive.
        const contents = this.#namesOnly ? EMPTY : Buffer.allocUnsafe(stat.size);
        offset += values.copy(contents, 0, offset, offset + contents.length);
        entries.push({ type: "file", revision, path, contents, stat });
      }
    }
    return entries;
  }
}

/** Numbers a client's views, so that no server can take one for another. */
export class Views {
  readonly cluster: KnownCluster;
  readonly #readerFor: (options: ReadOptions) => Channel;
  #count = 0;

  constructor(cluster: KnownCluster, readerFor: (options: ReadOptions) => Channel) {
    this.cluster = cluster;
    this.#readerFor = readerFor;
  }

  open(directory: string, path: Path, options: WalkOptions): View {
    return new View(this.#readerFor(options), ++this.#count, directory, path, options);
  }
}
