import { Failure, quote } from "./failure.js";
import { descend } from "./lookup.js";
import type { Directory } from "./nodes.js";
import { formatPath, type Path } from "./path.js";

/** The root's own file, and `/zookeeper`. */
const UNUSED_ROOT_CHILDREN = 2;
/** The own file of `/zookeeper`, and its two znodes. */
const UNUSED_SYSTEM_CHILDREN = 3;

/** The directory that holds the znodes. Ordinary changes stay out of it, as they would bypass versions and ACLs. */
export class Reservation {
  /** Empty if there has never been one. */
  path: Path = [];
  hasSessions = (): boolean => false;

  constructor(private readonly nodes: { readonly root: Directory }) {}

  /** It is found afresh, so that removing it, or rolling that back, needs nothing more. */
  get directory(): Directory | undefined {
    const { path } = this;
    if (path.length === 0) return undefined;
    const [directory, depth] = descend(this.nodes.root, path, path.length);
    return depth === path.length && directory.births !== undefined ? directory : undefined;
  }

  covers(path: Path): boolean {
    return this.path.length > 0 && this.path.every((name, at) => name === path[at]) && this.directory !== undefined;
  }

  refuseChange(path: Path): Failure | undefined {
    if (!this.covers(path)) return undefined;
    return new Failure(
      "invalid",
      `${quote(formatPath(path))} is among the znodes; change it through the ZooKeeper port`,
    );
  }

  /** The directory itself may go once nothing uses it. */
  refuseRemoval(path: Path): Failure | undefined {
    if (this.path.length === 0) return undefined;
    const directory = path.every((name, at) => name === this.path[at]) ? this.directory : undefined;
    if (!directory) return this.refuseChange(path);
    const isEmpty =
      directory.childCount === UNUSED_ROOT_CHILDREN &&
      directory.directories.get("zookeeper")?.childCount === UNUSED_SYSTEM_CHILDREN;
    if (isEmpty && !this.hasSessions()) return undefined;
    const problem = `the znodes are in ${quote(formatPath(this.path))}, so it stays until ZooKeeper's clients have removed them and left`;
    return new Failure("invalid", `cannot remove ${quote(formatPath(path))}: ${problem}`);
  }
}
