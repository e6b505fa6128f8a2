import type { File, NamedFile } from "../file.js";
import { byteOrderedMap, merge, type SortedMap, trimmed } from "../sorted-map.js";
import { PackedFiles } from "./packed-files.js";
import { isPackable } from "./page.js";
import type { PageSpace } from "./page-space.js";
import type { Pin } from "./pins.js";

/** For fewer files than this, a page costs about as much memory as it saves. */
const PACK_FROM_FILES = 16;
/** A directory that shrinks to this gives up its pages. It is well below the other, so that none goes back and forth. */
const UNPACK_AT_FILES = 8;

/**
 * One directory's files, in order of name. Once there are many, the small ones are packed outside the heap, where
 * they take less room and give the garbage collector nothing to do. Where a file is kept is not replicated state.
 */
export class FileMap {
  /** No name is in both. */
  constructor(
    private loose: SortedMap<string, File> = byteOrderedMap(),
    private packed?: PackedFiles,
  ) {}

  get size(): number {
    return this.loose.size + (this.packed?.size ?? 0);
  }

  get hasWaiting(): boolean {
    return this.packed?.hasWaiting === true;
  }

  /** Takes constant time. This one must belong to a view, and never change again. */
  clone(): FileMap {
    return new FileMap(this.loose.clone(), this.packed?.clone());
  }

  get(name: string): File | undefined {
    return this.loose.get(name) ?? this.packed?.get(name);
  }

  has(name: string): boolean {
    return this.get(name) !== undefined;
  }

  set(name: string, file: File, space: PageSpace): void {
    const packable = isPackable(name, file);
    if (packable && !this.packed && this.loose.size >= PACK_FROM_FILES) this.#beginPacking(space);
    if (packable && this.packed) {
      if (this.loose.size > 0) this.#deleteLoose(name);
      this.packed.set(name, file, space);
    } else if (this.loose.set(name, file)) {
      this.loose = trimmed(this.loose);
      this.#deletePacked(name, space);
    }
  }

  delete(name: string, space: PageSpace): void {
    if (!this.#deleteLoose(name)) this.#deletePacked(name, space);
    if (this.packed && this.size <= UNPACK_AT_FILES) this.#endPacking(this.packed);
  }

  packWaiting(most: number, space: PageSpace): number {
    return this.packed?.packWaiting(most, space) ?? 0;
  }

  /** From this name on. A `reader` is the pin of a view that will read nothing twice. */
  entries(from = "", reader?: Pin): IterableIterator<NamedFile> {
    if (!this.packed) return this.loose.entries(from);
    const packed = this.packed.entries(from, reader);
    return this.loose.size > 0 ? merge(this.loose.entries(from), packed, 1) : packed;
  }

  /** The same, without the cost of unpacking contents. */
  names(from: string): IterableIterator<[name: string, unused: unknown]> {
    const loose = this.loose.entries(from);
    if (!this.packed) return loose;
    return this.loose.size > 0 ? merge(loose, this.packed.names(from), 1) : this.packed.names(from);
  }

  /** The nearest first. */
  entriesBefore(name: string): IterableIterator<NamedFile> {
    const loose = this.loose.entriesReversed(name, undefined, true);
    return this.packed ? merge(loose, this.packed.entriesBefore(name), -1) : loose;
  }

  /** Looks at a bounded number of files, since the directory may hold any number of large ones. */
  #beginPacking(space: PageSpace): void {
    this.packed = PackedFiles.empty(space);
    for (const [name, file] of this.loose.toArray(PACK_FROM_FILES)) {
      if (isPackable(name, file)) this.set(name, file, space);
    }
  }

  #endPacking(packed: PackedFiles): void {
    for (const [name, file] of packed.entries("")) this.loose.set(name, file);
    this.loose = trimmed(this.loose);
    this.packed = undefined;
  }

  #deleteLoose(name: string): boolean {
    const wasHere = this.loose.has(name) && this.loose.delete(name);
    if (wasHere) this.loose = trimmed(this.loose);
    return wasHere;
  }

  #deletePacked(name: string, space: PageSpace): void {
    this.packed?.delete(name, space);
    if (this.packed?.size === 0) this.packed = undefined;
  }
}
