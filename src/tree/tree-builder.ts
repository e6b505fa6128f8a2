import { directoryCost, fileCost, leasedFileCost } from "../protocol/costs.js";
import { File } from "./file.js";
import { LeasedFiles } from "./leased-files.js";
import { Directory, type Node } from "./nodes.js";
import { PageSpace } from "./pages/index.js";
import { formatPath } from "./path.js";
import type { TreeContents } from "./working-copy.js";

/** Rebuilds a tree from nodes in the order of a view's `walk`. */
export class TreeBuilder {
  readonly #leasedFiles = new LeasedFiles();
  readonly #space = new PageSpace(0);
  /** The directories from the root to the latest one, and the names of all but the root. */
  readonly #open: Directory[] = [];
  readonly #names: string[] = [];

  /** Returns false if the node cannot come next. */
  add(depth: number, name: string, node: Node): boolean {
    if (depth === 0) return this.#open.length === 0 && node instanceof Directory && this.#open.push(node) > 0;
    const parent = this.#open[depth - 1];
    if (!parent || name === "" || name.includes("/")) return false;
    if (this.#open.length > depth) {
      this.#open.length = depth;
      this.#names.length = depth - 1;
    }
    const cost = node instanceof File ? fileCost(name, node.size) : directoryCost(name);
    for (const ancestor of this.#open) ancestor.bytes += cost;
    if (node instanceof File) {
      if (node.lease) this.#addLeased(formatPath([...this.#names, name]), node.lease);
      const { size } = parent.files;
      parent.files.set(name, node, this.#space);
      return parent.files.size > size && !parent.directories.has(name);
    }
    this.#open.push(node);
    this.#names.push(name);
    return !parent.files.has(name) && parent.addDirectory(name, node);
  }

  finish(): TreeContents {
    return { root: this.#open[0] ?? new Directory(0, 0, 0), leasedFiles: this.#leasedFiles };
  }

  #addLeased(path: string, lease: number): void {
    this.#leasedFiles.add(path, lease);
    for (const ancestor of this.#open) ancestor.countLeased(1, leasedFileCost(path));
  }
}
