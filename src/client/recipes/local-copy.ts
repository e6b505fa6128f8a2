import { joinPath, parentOf } from "../paths.js";
import type { TreeEntry } from "../subtree-types.js";
import type { Change, Stat } from "../types.js";

/** Undefined for nothing. */
export type Kind = Stat["type"] | undefined;

/** Hears of each path that is written, created or removed. */
type TouchListener = (path: string, before: Kind, after: Kind) => void;

function refuseChange(): never {
  throw new TypeError("a mirror's files are read-only; write to the cluster instead");
}

/** The files and directories at and below one path. */
export class LocalCopy {
  /** A real Map, except that its users cannot change it. */
  readonly files: ReadonlyMap<string, Buffer> = Object.defineProperties(new Map(), {
    set: { value: refuseChange },
    delete: { value: refuseChange },
    clear: { value: refuseChange },
  });
  revision = 0;
  readonly #top: string;
  readonly #onTouch: TouchListener;
  /** Each directory's children, so that removing one costs only what it holds. */
  readonly #directories = new Map<string, Set<string>>();

  constructor(top: string, onTouch: TouchListener) {
    this.#top = top;
    this.#onTouch = onTouch;
  }

  kindOf(path: string): Kind {
    if (this.files.has(path)) return "file";
    return this.#directories.has(path) ? "directory" : undefined;
  }

  apply(change: Change): void {
    const { type, path } = change;
    if (type === "write") this.#put(path, change.contents);
    else if (type === "makeDirectory") this.#put(path);
    // The root is emptied, and stays.
    else if (path === "/" && this.#top === "/") this.#removeChildren(path);
    else this.#remove(this.#top.startsWith(joinPath(path, "")) ? this.#top : path);
  }

  /** Touches only the paths that differ. */
  replace(topKind: Kind, entries: readonly TreeEntry[]): void {
    const kinds = new Map<string, Kind>(entries.map(({ path, type }) => [path, type])).set(this.#top, topKind);
    for (const path of [...this.#directories.keys(), ...this.files.keys()]) {
      if (kinds.get(path) !== this.kindOf(path)) this.#remove(path);
    }
    if (topKind === "directory" && !this.#directories.has(this.#top)) this.#put(this.#top);
    for (const entry of entries) {
      if (entry.type === "directory") {
        if (!this.#directories.has(entry.path)) this.#put(entry.path);
      } else if (!this.files.get(entry.path)?.equals(entry.contents)) {
        this.#put(entry.path, entry.contents);
      }
    }
  }

  /** A directory, unless it has contents. */
  #put(path: string, contents?: Buffer): void {
    this.#onTouch(path, this.kindOf(path), contents ? "file" : "directory");
    if (path !== this.#top) this.#directories.get(parentOf(path))?.add(path);
    if (contents) Map.prototype.set.call(this.files, path, contents);
    else this.#directories.set(path, new Set());
  }

  #remove(path: string): void {
    const kind = this.kindOf(path);
    if (!kind) return;
    this.#removeChildren(path);
    this.#onTouch(path, kind, undefined);
    this.#directories.get(parentOf(path))?.delete(path);
    this.#directories.delete(path);
    Map.prototype.delete.call(this.files, path);
  }

  #removeChildren(path: string): void {
    for (const child of this.#directories.get(path) ?? []) this.#remove(child);
  }
}
