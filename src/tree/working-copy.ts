import { CopyMeter } from "./copy-meter.js";
import { LeasedFiles } from "./leased-files.js";
import { descend } from "./lookup.js";
import { Directory, directoriesAlong } from "./nodes.js";
import { PageSpace, type Pin } from "./pages/index.js";
import { formatPath, type Path, splitPath } from "./path.js";
import { COPY_STEPS, FILE_STEPS, Upkeep } from "./upkeep.js";

export interface TreeContents {
  readonly root: Directory;
  readonly leasedFiles: LeasedFiles;
}

/** The present version of the tree's nodes. It copies on write, so that pinned versions stay as they were. */
export class WorkingCopy implements TreeContents {
  root = new Directory(0, 0, 0);
  leasedFiles = new LeasedFiles();
  readonly space = new PageSpace(1);
  readonly #copies = new CopyMeter();
  readonly #upkeep = new Upkeep();

  get bytes(): number {
    return this.root.bytes + this.root.leasedBytes;
  }

  get copiedBytes(): number {
    return this.space.copiedBytes + this.#copies.bytes;
  }

  pinForLong(): Pin {
    const pin = this.space.pin();
    this.#copies.beginView(pin.epoch, this.bytes);
    return pin;
  }

  reset({ root, leasedFiles }: TreeContents): void {
    this.root = root;
    this.leasedFiles = leasedFiles;
    this.#upkeep.forgetRecent();
  }

  /** Makes the existing directory at `depth`, and those above it, safe to change, and charges them `growth`. */
  edit(path: Path, depth: number, growth: number): Directory {
    const { epoch } = this.space;
    if (this.root.epoch !== epoch) this.root = this.#copy(this.root);
    let directory = this.root;
    directory.bytes += growth;
    for (let level = 0; level < depth; level++) {
      const name = path[level] as string;
      let child = directory.directories.get(name) as Directory;
      if (child.epoch !== epoch) {
        child = this.#copy(child);
        directory.directories.set(name, child);
      }
      child.bytes += growth;
      directory = child;
    }
    this.#upkeep.steps += depth;
    return directory;
  }

  /** For leased files that have come or gone at this path. Its parent must have been through `edit`. */
  countLeased(path: Path, count: number, bytes: number): void {
    this.root.countLeased(count, bytes);
    for (const directory of directoriesAlong(this.root, path.slice(0, -1))) directory.countLeased(count, bytes);
    // A sweep may later have to drop the file, and two ranges beside it. Paying for that now keeps it from falling behind.
    this.#upkeep.steps += 2 * FILE_STEPS;
  }

  countChange(contents: string): void {
    this.#copies.countChange();
    this.#upkeep.countChange(contents);
  }

  /** After the file at this path has been written or removed. */
  noteWaiting(parent: Directory, path: Path): void {
    if (parent.files.hasWaiting) this.#upkeep.noteWaiting(formatPath(path, path.length - 1));
  }

  keepUp(): void {
    const upkeep = this.#upkeep;
    const earned = upkeep.begin();
    this.leasedFiles.sweep(earned / FILE_STEPS);
    while (upkeep.hasDirectories && upkeep.steps < earned) {
      if (!this.#pack(upkeep.dequeue(), (earned - upkeep.steps) / FILE_STEPS)) break;
    }
    upkeep.steps = 0;
  }

  /** Packs files that were written while a view could see their pages. Returns false if one still can. */
  #pack(text: string, most: number): boolean {
    const path = splitPath(text);
    const [directory, depth] = descend(this.root, path, path.length);
    this.#upkeep.steps += 1 + path.length;
    if (depth < path.length || !directory.files.hasWaiting) return true;
    const { files } = this.edit(path, depth, 0);
    const count = files.packWaiting(most, this.space);
    this.#upkeep.steps += count * FILE_STEPS;
    // One that is still waiting goes to the back, so that it holds up no other.
    if (files.hasWaiting) this.#upkeep.enqueue(text);
    return count > 0;
  }

  #copy(directory: Directory): Directory {
    this.#copies.countCopyOf(directory);
    this.#upkeep.steps += COPY_STEPS;
    return directory.copyFor(this.space.epoch);
  }
}
