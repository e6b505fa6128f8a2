import type { Stat, TreeOptions } from "./types.js";

export interface TreeFile {
  /** Absolute. */
  readonly path: string;
  readonly contents: Buffer;
  readonly stat: Stat;
}

/** All that was below a path at one revision. When the path is a file, it is the only one. */
export interface Subtree {
  readonly revision: number;
  readonly files: TreeFile[];
  /** Absolute, with no trailing slash. */
  readonly directories: string[];
}

export interface WalkOptions extends TreeOptions {
  /** Go only this many levels below the path. */
  readonly maxDepth?: number | undefined;
  /** Fetch no values, and give every file empty `contents`. */
  readonly namesOnly?: boolean | undefined;
}

/** A directory's `stat.size` says how many children it has, and so which of them is the last. */
export type TreeEntry =
  | (TreeFile & { readonly type: "file"; readonly revision: number })
  | { readonly type: "directory"; readonly revision: number; readonly path: string; readonly stat: Stat };

/** A directory is followed by its subdirectories, each with its contents, and then by its files. */
export interface TreeWalk extends AsyncIterableIterator<TreeEntry>, AsyncDisposable {
  /** The walk's revision, and what the path itself was then: undefined if it was missing. It takes no entry. */
  top(): Promise<{ readonly revision: number; readonly stat: Stat | undefined }>;
  /** Ends the iteration, as leaving a `for await` loop does. */
  close(): void;
}
