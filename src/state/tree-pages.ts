// Cuts a subtree into pages. It keeps nothing alive but that subtree.
import { client, extended } from "../protocol/generated/messages.js";
import { KIB } from "../protocol/limits.js";
import { fromByteString, isPresent, toBuffer } from "../protocol/values.js";
import { Failure } from "../tree/failure.js";
import { File } from "../tree/file.js";
import { Directory, type Node } from "../tree/nodes.js";
import { parsePath } from "../tree/path.js";
import type { Pin, Tree } from "../tree/tree.js";
import { inListingOrder, type Visit } from "../tree/view.js";
import { failedOutcome } from "./outcomes.js";
import { checkConditions, checkNames } from "./transaction.js";

/**
 * Only a single file makes a page larger, and the largest fits in a frame. Measured, pages of 1 MiB cost twice as much
 * for each byte, as buffers of that size come fresh from the system.
 */
const PAGE_BYTES = 256 * KIB;
/** About what a node's numbers take, at most. */
const NODE_OVERHEAD_BYTES = 36;
/** Field 14, length-delimited. */
const CONTENTS_TAG = (14 << 3) | 2;

/** Writes the values straight into the reply, because getting fresh memory for each copy of them is most of a page's cost. */
function encodeWithContents(fields: extended.TreePage.$Properties, values: readonly string[]): Buffer {
  const length = values.reduce((sum, value) => sum + value.length, 0);
  const head = extended.TreePage.encode(fields).uint32(CONTENTS_TAG).uint32(length).finish(true);
  const page = Buffer.allocUnsafe(head.length + length);
  page.set(head);
  let offset = head.length;
  for (const value of values) if (value !== "") offset += page.write(value, offset, "latin1");
  return page;
}

export class TreePages {
  readonly revision: number;
  /** What the subtree counts against the tree's size limit. */
  readonly bytes: number;
  readonly #maxTreeBytes: number;
  readonly #visits: Iterator<Visit, void> | undefined;
  readonly #namesOnly: boolean;
  readonly #maxNodes: number;
  #next: Visit | undefined;
  #isFirstPage = true;
  #pin: Pin | undefined;

  constructor(top: Node | undefined, { revision, maxBytes }: Tree, request: extended.TreeRequest.Open.$Properties) {
    const maxDepth = isPresent(request, "maxDepth") ? (request.maxDepth ?? 0) : Number.POSITIVE_INFINITY;
    this.revision = revision;
    this.#maxTreeBytes = maxBytes;
    this.bytes = top instanceof Directory ? top.bytes : 0;
    this.#namesOnly = request.namesOnly === true;
    this.#maxNodes = request.limit || Number.POSITIVE_INFINITY;
    this.#visits = top && inListingOrder(top, maxDepth);
    this.#advance();
  }

  get hasMore(): boolean {
    return this.#next !== undefined;
  }

  /** Call this before the tree next changes. Most subtrees fit in one page, and are spared the copying that it causes. */
  freeze(tree: Tree): void {
    this.#pin = tree.pinForLong();
  }

  release(): void {
    this.#pin?.release();
  }

  /** Any page but the first needs the subtree to be frozen, and not yet released. */
  take(): Buffer {
    if (!this.#isFirstPage && !this.#pin) throw new Error("a subtree that is not frozen was read in pages");
    this.#pin?.check();
    this.#isFirstPage = false;
    const [names, values]: [string[], string[]] = [[], []];
    const columns: Record<"shapes" | "sizes" | "created" | "modified" | "leases", number[]> = {
      shapes: [],
      sizes: [],
      created: [],
      modified: [],
      leases: [],
    };
    for (let bytes = 0; this.#next && names.length < this.#maxNodes; this.#advance()) {
      const [depth, name, node] = this.#next;
      const isFile = node instanceof File;
      const value = isFile && !this.#namesOnly ? node.contents : "";
      bytes += NODE_OVERHEAD_BYTES + name.length + value.length;
      if (bytes > PAGE_BYTES && names.length > 0) break;
      names.push(name);
      values.push(value);
      columns.shapes.push(2 * depth + (isFile ? 0 : 1));
      columns.sizes.push(isFile ? node.contents.length : node.childCount);
      columns.created.push(node.created);
      columns.modified.push(node.modified);
      columns.leases.push(isFile ? node.lease : 0);
    }
    const { revision, hasMore: more } = this;
    const fields = { status: client.Status.OK, revision, more, names: fromByteString(names.join("/")), ...columns };
    return encodeWithContents({ ...fields, maxTreeBytes: this.#maxTreeBytes }, values);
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
  if (!(top instanceof Failure)) return new TreePages(top, tree, request);
  return top.kind === "lookup" ? new TreePages(undefined, tree, request) : failedOutcome(top, { revision });
}
