import type { File } from "./file.js";
import { FileMap } from "./pages/index.js";
import { byteOrderedMap, type SortedMap, trimmed } from "./sorted-map.js";

/** Holds the data of a znode that is a directory. No znode can have this name. */
export const OWN_FILE = ".";

export class Directory {
  /** The cost of all that is below it. */
  bytes = 0;
  /** How many of the files below it have a lease, and what that adds to their cost. */
  leasedCount = 0;
  leasedBytes = 0;
  /** It goes when the last place in a lock's queue, in it or below it, leaves it empty. */
  transient = false;
  /** Set if it is a znode: how many children it has ever had. */
  births: number | undefined;

  constructor(
    /** It may change in place only during this epoch of the tree; afterwards a view may be sharing it. */
    readonly epoch: number,
    readonly created: number,
    /** When a child was last added or removed. */
    public modified: number,
    public directories: SortedMap<string, Directory> = byteOrderedMap(),
    readonly files: FileMap = new FileMap(),
  ) {}

  get childCount(): number {
    return this.directories.size + this.files.size;
  }

  /** Returns false if it replaced one. */
  addDirectory(name: string, directory: Directory): boolean {
    const isNew = this.directories.set(name, directory);
    this.directories = trimmed(this.directories);
    return isNew;
  }

  removeDirectory(name: string): void {
    this.directories.delete(name);
    this.directories = trimmed(this.directories);
  }

  countLeased(count: number, bytes: number): void {
    this.leasedCount += count;
    this.leasedBytes += bytes;
  }

  copyFor(epoch: number): Directory {
    const copy = new Directory(epoch, this.created, this.modified, this.directories.clone(), this.files.clone());
    copy.bytes = this.bytes;
    copy.leasedCount = this.leasedCount;
    copy.leasedBytes = this.leasedBytes;
    copy.transient = this.transient;
    copy.births = this.births;
    return copy;
  }

  /** Directories, with a trailing slash, and then files. `after` is a name in that form, or empty. */
  *namesAfter(after: string): Generator<string, void> {
    const inDirectories = after === "" || after.endsWith("/");
    if (inDirectories) {
      const last = after.slice(0, -1);
      for (const [name] of this.directories.entries(last)) if (name !== last) yield `${name}/`;
    }
    const last = inDirectories ? "" : after;
    for (const [name] of this.files.names(last)) if (name !== last) yield name;
  }
}

export type Node = File | Directory;

/** The directories that the names lead through, without the root. They must all exist. */
export function directoriesAlong(root: Directory, names: readonly string[]): Directory[] {
  const directories: Directory[] = [];
  for (const name of names) directories.push((directories.at(-1) ?? root).directories.get(name) as Directory);
  return directories;
}
