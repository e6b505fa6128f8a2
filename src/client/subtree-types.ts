import type { CallOptions, ReadOptions, Stat, WatchEvent } from "./types.js";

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

export interface WalkOptions extends ReadOptions {
  /** Go only this many levels below the path. */
  readonly maxDepth?: number | undefined;
  /** Fetch no values, and give every file empty `contents`. */
  readonly namesOnly?: boolean | undefined;
  /** @internal Lets the simulator read a small tree in several pages. */
  readonly pageEntries?: number | undefined;
}

/** A directory's `stat.size` says how many children it has, and so which of them is the last. */
export type TreeEntry =
  | (TreeFile & { readonly type: "file"; readonly revision: number })
  | { readonly type: "directory"; readonly revision: number; readonly path: string; readonly stat: Stat };

/** A directory is followed by its subdirectories, each with its contents, and then by its files. */
export interface TreeWalk extends AsyncIterableIterator<TreeEntry>, AsyncDisposable {
  /** The walk's revision, and what the path itself was then: undefined if it was missing. It takes no entry. */
  top(): Promise<{ readonly revision: number; readonly stat: Stat | undefined }>;
  /** @internal The tree's size limit, once the walk has begun, if the server says. */
  readonly maxTreeBytes: number | undefined;
  /** Ends the iteration, as leaving a `for await` loop does. */
  close(): void;
}

/**
 * A copy of a subtree that keeps itself up to date. Iterate over it to hear of its changes, as from a watch that began
 * when it was loaded. `files` may already be ahead of an event. After a fresh read, or when the loop is 4 MiB behind, one
 * event gives the net change instead. The loop throws if the caller's `signal` aborts, or the subtree may not be read.
 */
export interface Mirror extends AsyncIterable<WatchEvent>, AsyncDisposable {
  /** By absolute path, as they all were at `revision`. It changes in place, a whole revision at a time. */
  readonly files: ReadonlyMap<string, Buffer>;
  readonly revision: number;
  /** Aborts when the mirror stops following the cluster: it was closed, or may not read the subtree any more. */
  readonly signal: AbortSignal;
  /** Ends its iterations. Leaving a `for await` loop does not close a mirror. */
  close(): void;
}

export interface MirrorOptions extends CallOptions {
  /** Loads from any member, even with no leader, and catches up once there is one. */
  readonly stale?: boolean | undefined;
}
