// Reading many nodes, in either of two orders, and reading them from a tree that goes on changing.
import type { File } from "./file.js";
import { Directory, type Node } from "./nodes.js";
import type { Pin } from "./pages/index.js";

/** A directory without its children, which are safe to reach only through the walk. */
type DirectoryFacts = Readonly<Pick<Directory, "created" | "modified" | "transient" | "births" | "childCount">>;
export type VisitedNode = File | DirectoryFacts;
/** The top comes first, at depth 0 and with an empty name. */
export type Visit = readonly [depth: number, name: string, node: VisitedNode];

/** Subdirectories first, and then files, as a listing has them. The tree must not change meanwhile, unless pinned. */
export function* inListingOrder(top: Node, maxDepth: number): Generator<Visit, void> {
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

function* filesFirst(root: Directory, reader: Pin): Generator<Visit, void> {
  const stack: Iterator<[string, Directory]>[] = [new Map([["", root]]).entries()];
  for (let top = stack.at(-1); top; top = stack.at(-1)) {
    const next = top.next();
    if (next.done) {
      stack.pop();
      continue;
    }
    const [name, directory] = next.value;
    const depth = stack.length - 1;
    yield [depth, name, directory];
    for (const [fileName, file] of directory.files.entries("", reader)) yield [depth + 1, fileName, file];
    stack.push(directory.directories.entries());
  }
}

/** The tree at one moment, to be walked once. Once it is released, a walk throws, even one that is under way. */
export class View {
  #root: Directory | undefined;
  readonly #pin: Pin;

  constructor(root: Directory, pin: Pin) {
    this.#root = root;
    this.#pin = pin;
  }

  /** Each directory, then its files, then its subdirectories. It lets go of each page as it passes. */
  walk(): IterableIterator<Visit> {
    return this.#whilePinned(filesFirst(this.#takeRoot(), this.#pin));
  }

  walkInListingOrder(): IterableIterator<Visit> {
    return this.#whilePinned(inListingOrder(this.#takeRoot(), Number.POSITIVE_INFINITY));
  }

  /** Calling it again does nothing. A view that is never released costs memory, and nothing else. */
  release(): void {
    this.#root = undefined;
    this.#pin.release();
  }

  #takeRoot(): Directory {
    this.#pin.check();
    const root = this.#root;
    if (!root) throw new Error("a view was walked twice");
    this.#root = undefined;
    return root;
  }

  #whilePinned(visits: Iterator<Visit, void>): IterableIterator<Visit> {
    return {
      next: (): IteratorResult<Visit> => {
        this.#pin.check();
        return visits.next();
      },
      [Symbol.iterator](): IterableIterator<Visit> {
        return this;
      },
    };
  }
}
