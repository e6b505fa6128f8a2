// Cuts a subtree into pages. It keeps nothing alive but that subtree.
import { client, extended } from "../protocol/generated/messages.js";
import { MAX_PAYLOAD_BYTES } from "../protocol/limits.js";
import { encode, fromByteString, isPresent, toBuffer } from "../protocol/values.js";
import { Failure } from "../tree/failure.js";
import { Directory, File, type Node } from "../tree/nodes.js";
import { parsePath } from "../tree/path.js";
import type { Tree } from "../tree/tree.js";
import { failedOutcome } from "./outcomes.js";
import { checkConditions, checkNames } from "./transaction.js";

/** A page of this many takes a few milliseconds. */
const MAX_PAGE_NODES = 8192;
/** More than a node's numbers, and a page's own fields, can take. The largest file fits beside both. */
const NODE_OVERHEAD_BYTES = 36;
const PAGE_OVERHEAD_BYTES = 64;

type Visit = readonly [depth: number, name: string, node: Node];

/** Subdirectories first, and then files, as a listing has them. */
function* visit(top: Node, maxDepth: number): Generator<Visit, void> {
  const levels: Iterator<[string, Node]>[][] = [[new Map([["", top]]).entries()]];
  for (let level = levels.at(-1); level; level = levels.at(-1)) {
    const next = level[0]?.next();
    if (!next) levels.pop();
    else if (next.done) level.shift();
    else {
      const [name, node] = next.value;
      const depth = levels.length - 1;
      yield [depth, name, node];
      if (node instanceof Directory && depth < maxDepth)
        levels.push([node.directories.entries(), node.files.entries()]);
    }
  }
}

export class TreePages {
  readonly revision: number;
  /** What the subtree counts against the tree's size limit. */
  readonly bytes: number;
  readonly #visits: Iterator<Visit, void> | undefined;
  readonly #namesOnly: boolean;
  readonly #maxNodes: number;
  #next: Visit | undefined;

  constructor(top: Node | undefined, revision: number, request: extended.TreeRequest.Open.$Properties) {
    const maxDepth = isPresent(request, "maxDepth") ? (request.maxDepth ?? 0) : Number.POSITIVE_INFINITY;
    this.revision = revision;
    this.bytes = top instanceof Directory ? top.bytes : 0;
    this.#namesOnly = request.namesOnly === true;
    this.#maxNodes = Math.min(request.limit || MAX_PAGE_NODES, MAX_PAGE_NODES);
    this.#visits = top && visit(top, maxDepth);
    this.#advance();
  }

  get hasMore(): boolean {
    return this.#next !== undefined;
  }

  /** Before the tree next changes, it must be frozen with `view`, or no more pages taken. */
  take(): Buffer {
    const [names, values]: [string[], string[]] = [[], []];
    const columns: Record<"shapes" | "sizes" | "created" | "modified" | "leases", number[]> = {
      shapes: [],
      sizes: [],
      created: [],
      modified: [],
      leases: [],
    };
    for (let bytes = PAGE_OVERHEAD_BYTES; this.#next && names.length < this.#maxNodes; this.#advance()) {
      const [depth, name, node] = this.#next;
      const isFile = node instanceof File;
      const value = isFile && !this.#namesOnly ? node.contents : "";
      bytes += NODE_OVERHEAD_BYTES + name.length + value.length;
      if (bytes > MAX_PAYLOAD_BYTES && names.length > 0) break;
      names.push(name);
      values.push(value);
      columns.shapes.push(2 * depth + (isFile ? 0 : 1));
      columns.sizes.push(isFile ? node.contents.length : node.childCount);
      columns.created.push(node.created);
      columns.modified.push(node.modified);
      columns.leases.push(isFile ? node.lease : 0);
    }
    const text = { names: fromByteString(names.join("/")), contents: fromByteString(values.join("")) };
    const { revision, hasMore: more } = this;
    return encode(extended.TreePage, { status: client.Status.OK, revision, more, ...columns, ...text });
  }

  #advance(): void {
    this.#next = this.#visits?.next().value ?? undefined;
  }
}

/** The subtree as it is now, or the encoded reason why it cannot be read. */
export function openPages(tree: Tree, request: extended.TreeRequest.Open.$Properties): TreePages | Buffer {
  const { revision } = tree;
  const tooDeep = checkNames(request);
  const refusal = tooDeep ? failedOutcome(tooDeep, { revision }) : checkConditions(tree, request.conditions);
  if (refusal) return refusal;
  const top = tree.find(parsePath(toBuffer(request.path)));
  if (!(top instanceof Failure)) return new TreePages(top, revision, request);
  return top.kind === "lookup" ? new TreePages(undefined, revision, request) : failedOutcome(top, { revision });
}
