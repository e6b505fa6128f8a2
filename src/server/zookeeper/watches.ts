// The watches of this member's connections. They are not replicated: a client sets them again when it reconnects.
import { MAX_PATH_BYTES } from "../../protocol/limits.js";
import { EventType } from "../../protocol/zookeeper/codes.js";
import { parentPathOf } from "../../state/znodes/paths.js";

/** Bits, as one connection may have several kinds on one path. */
export const WatchKind = { data: 1, children: 2, persistent: 4, recursive: 8 } as const;

const LASTING = WatchKind.persistent | WatchKind.recursive;
/** About what a watch takes beyond its path. */
const OVERHEAD_BYTES = 256;
const FIRED_BY: Readonly<Record<number, number>> = {
  [EventType.created]: WatchKind.data | LASTING,
  [EventType.dataChanged]: WatchKind.data | LASTING,
  [EventType.deleted]: WatchKind.data | WatchKind.children | LASTING,
  [EventType.childrenChanged]: WatchKind.children | WatchKind.persistent,
};

export interface Watcher {
  /** These two are kept by `Watches`. */
  readonly watchedPaths: Set<string>;
  watchBytes: number;
  mayRead(acl: string): boolean;
  notify(type: number, path: string): void;
}

export class Watches {
  count = 0;
  bytes = 0;
  readonly #byPath = new Map<string, Map<Watcher, number>>();
  #recursiveCount = 0;

  kindsOf(watcher: Watcher, path: string): number {
    return this.#byPath.get(path)?.get(watcher) ?? 0;
  }

  /** No znode has a longer path than the tree allows, so such a watch need not be kept. */
  add(watcher: Watcher, path: string, kind: number): void {
    if (path.length <= MAX_PATH_BYTES) this.#set(watcher, path, this.kindsOf(watcher, path) | kind);
  }

  remove(watcher: Watcher, path: string, kinds: number): void {
    this.#set(watcher, path, this.kindsOf(watcher, path) & ~kinds);
  }

  removeAll(watcher: Watcher): void {
    for (const path of watcher.watchedPaths) this.#set(watcher, path, 0);
  }

  /** `aclOf` gives the ACL of a znode as it is now. */
  announce(type: number, path: string, acl: string, aclOf: (path: string) => string): void {
    if (this.count === 0) return;
    this.#fire(type, path, () => acl);
    const parent = type === EventType.dataChanged ? undefined : parentPathOf(path);
    if (parent !== undefined) this.#fire(EventType.childrenChanged, parent, () => aclOf(parent));
  }

  /** A lasting watch is told only of what its owner may read, or it would show the names under a closed znode. */
  #fire(type: number, path: string, aclOf: () => string): void {
    const firedBy = FIRED_BY[type] as number;
    const seesBelow = this.#recursiveCount > 0 && (firedBy & WatchKind.recursive) !== 0;
    const here = this.#byPath.get(path);
    if (!here && !seesBelow) return;
    const [acl, told] = [aclOf(), new Set<Watcher>()];
    for (const [watcher, kinds] of here ?? []) {
      const spent = kinds & firedBy & ~LASTING;
      if (spent) this.#set(watcher, path, kinds & ~spent);
      if (spent || (kinds & firedBy && watcher.mayRead(acl))) told.add(watcher);
    }
    for (let above = path; seesBelow && above !== "/"; ) {
      above = parentPathOf(above) ?? "/";
      for (const [watcher, kinds] of this.#byPath.get(above) ?? [])
        if (kinds & WatchKind.recursive && watcher.mayRead(acl)) told.add(watcher);
    }
    for (const watcher of told) watcher.notify(type, path);
  }

  #set(watcher: Watcher, path: string, kinds: number): void {
    const watchers = this.#byPath.get(path) ?? new Map<Watcher, number>();
    const old = watchers.get(watcher) ?? 0;
    const growth = Math.sign(kinds) - Math.sign(old);
    this.#recursiveCount += Math.sign(kinds & WatchKind.recursive) - Math.sign(old & WatchKind.recursive);
    this.count += growth;
    this.bytes += growth * (OVERHEAD_BYTES + path.length);
    watcher.watchBytes += growth * (OVERHEAD_BYTES + path.length);
    if (kinds === 0) {
      watchers.delete(watcher);
      watcher.watchedPaths.delete(path);
      if (watchers.size === 0) this.#byPath.delete(path);
    } else {
      this.#byPath.set(path, watchers.set(watcher, kinds));
      watcher.watchedPaths.add(path);
    }
  }
}
