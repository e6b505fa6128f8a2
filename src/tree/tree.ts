import { DEFAULT_MAX_TREE_BYTES } from "../protocol/limits.js";
import { tokenOf } from "../protocol/transactions.js";
import { CopyMeter } from "./copy-meter.js";
import { TreeCounters } from "./counters.js";
import { Failure, quote } from "./failure.js";
import { File } from "./file.js";
import { LeasedFiles, leasedFileCost } from "./leased-files.js";
import { childOf, descend, parentOf } from "./lookup.js";
import { Directory, directoriesAlong, directoryCost, fileCost, type Node } from "./nodes.js";
import { PageSpace } from "./page-space.js";
import { formatPath, type Path, splitPath } from "./path.js";
import type { Pin } from "./pins.js";
import { checkFile, fault, noRoom } from "./refusals.js";

export const ChangeKind = { write: 1, makeDirectory: 2, removeFile: 3, removeDirectory: 4 } as const;

export interface Change {
  readonly kind: (typeof ChangeKind)[keyof typeof ChangeKind];
  readonly revision: number;
  readonly path: string;
  /** Empty unless a write. */
  readonly contents: string;
}

/** The tree at one moment. */
export interface TreeView {
  readonly root: Directory;
  readonly leasedFiles: LeasedFiles;
}

/** Operations take what `parsePath` returned, so that a malformed path counts as an attempt. */
type Target = Path | Failure;

/** Directories and files. An operation that fails changes nothing. */
export class Tree {
  readonly counters = new TreeCounters();
  /** Stamped on whatever changes next. */
  revision = 0;
  maxBytes = DEFAULT_MAX_TREE_BYTES;
  /** What has changed since the owner last emptied this. */
  changes: Change[] = [];
  readonly #space = new PageSpace(1);
  readonly #copies = new CopyMeter();
  /** The paths of the directories that have files waiting to be packed. */
  readonly #unpacked = new Set<string>();
  #root = new Directory(0, 0, 0);
  #leasedFiles = new LeasedFiles();

  get bytes(): number {
    return this.#root.bytes + this.#leasedFiles.bytes;
  }

  /** Counts up with the memory that is copied for the sake of views, beyond what the changes themselves take. */
  get copiedBytes(): number {
    return this.#space.copiedBytes + this.#copies.bytes;
  }

  /** Takes constant time. Later changes copy the parts that they touch. Release its pin when done with it. */
  view(): TreeView & { readonly pin: Pin } {
    return { root: this.#root, leasedFiles: this.#leasedFiles.clone(), pin: this.#space.pins.take() };
  }

  /** A pin for a view that may be held for long. `copiedBytes` then counts the directories that are copied for it. */
  pinForLong(): Pin {
    const pin = this.#space.pins.take();
    this.#copies.beginView(pin.epoch, this.bytes);
    return pin;
  }

  /** Becomes the given view, and forgets the changes not yet taken. */
  reset({ root, leasedFiles }: TreeView): void {
    this.#root = root;
    this.#leasedFiles = leasedFiles;
    this.changes = [];
  }

  find(path: Target): Node | Failure {
    if (path instanceof Failure) return path;
    const parent = parentOf(this.#root, path);
    if (parent instanceof Failure) return parent;
    return childOf(parent, path) ?? fault("lookup", path, path.length, "does not exist");
  }

  /** Holds when the file has exactly these contents, or when they are empty and nothing is there. */
  checkContents(path: Target, contents: string): Failure | undefined {
    const file = this.#findFile(path);
    if (file instanceof Failure) {
      return this.countCondition(file.kind === "lookup" && contents === "" ? undefined : file.message);
    }
    if (file.contents === contents) return this.countCondition(undefined);
    const subject = quote(formatPath(path as Path));
    return this.countCondition(`${subject} holds ${quote(file.contents)}, not ${quote(contents)}`);
  }

  /** Counts one condition, which held unless there is a problem. */
  countCondition(problem: string | undefined): Failure | undefined {
    this.counters.numConditionsChecked++;
    if (problem === undefined) return undefined;
    this.counters.numConditionsFailed++;
    return new Failure("condition", `condition not met: ${problem}`);
  }

  read(path: Target): File | Failure {
    this.counters.numReadAttempted++;
    const file = this.#findFile(path);
    if (file instanceof File) this.counters.numReadSuccess++;
    return file;
  }

  list(path: Target): Directory | Failure {
    this.counters.numListDirectoryAttempted++;
    if (path instanceof Failure) return path;
    const node = this.find(path);
    if (node instanceof File) return fault("type", path, path.length, "is a file, not a directory");
    if (node instanceof Directory) this.counters.numListDirectorySuccess++;
    return node;
  }

  makeDirectory(path: Target): Failure | undefined {
    this.counters.numMakeDirectoryAttempted++;
    if (path instanceof Failure) return path;
    const [deepest, depth] = descend(this.#root, path, path.length);
    const missing = path.slice(depth);
    if (missing[0] !== undefined && deepest.files.has(missing[0])) {
      return fault("type", path, depth + 1, "is a file, not a directory");
    }
    let growth = missing.reduce((sum, name) => sum + directoryCost(name), 0);
    const full = this.#checkRoom(path, growth);
    if (full) return full;

    // Whoever asks for a directory counts on its staying.
    if (growth === 0 && deepest.transient) this.#edit(path, depth, 0).transient = false;
    let parent = growth > 0 ? this.#edit(path, depth, growth) : deepest;
    for (const [level, name] of missing.entries()) {
      const directory = new Directory(this.#space.pins.epoch, this.revision, this.revision);
      growth -= directoryCost(name);
      directory.bytes = growth;
      parent.directories.set(name, directory);
      parent.modified = this.revision;
      this.#record(ChangeKind.makeDirectory, formatPath(path, depth + level + 1));
      parent = directory;
    }
    this.counters.numMakeDirectorySuccess++;
    return undefined;
  }

  /** Marks an existing directory, and those above it that this revision has created. */
  makeTransient(path: Path): void {
    const last = this.#edit(path, path.length, 0);
    for (const directory of directoriesAlong(this.#root, path)) {
      directory.transient ||= directory === last || directory.created === this.revision;
    }
  }

  /** Without a lease, the file keeps the one that it has. */
  write(path: Target, contents: string, lease = 0): Failure | undefined {
    this.counters.numWriteAttempted++;
    if (path instanceof Failure) return path;
    const parent = parentOf(this.#root, path);
    if (parent instanceof Failure) return parent;
    const name = path.at(-1);
    const old = childOf(parent, path);
    if (name === undefined || old instanceof Directory) {
      return fault("type", path, path.length, "is a directory, not a file");
    }
    const text = formatPath(path);
    const growth = old ? contents.length - old.contents.length : fileCost(name, contents);
    const newlyLeased = lease !== 0 && !old?.lease;
    const refusal =
      checkFile(text, contents, newlyLeased ? this.#leasedFiles.count : 0) ??
      this.#checkRoom(path, growth + (newlyLeased ? leasedFileCost(text) : 0));
    if (refusal) return refusal;

    if (lease !== 0 && lease !== old?.lease) {
      if (old?.lease) this.#leasedFiles.remove(text);
      this.#leasedFiles.add(text, lease);
    }
    const directory = this.#edit(path, path.length - 1, growth);
    const { revision } = this;
    const file = new File(contents, old?.created ?? revision, revision, lease || (old?.lease ?? 0));
    directory.files.set(name, file, this.#space);
    if (directory.files.hasWaiting) this.#unpacked.add(formatPath(path, path.length - 1));
    if (!old) directory.modified = revision;
    this.#record(ChangeKind.write, text, contents);
    this.counters.numWriteSuccess++;
    return undefined;
  }

  removeFile(path: Target): Failure | undefined {
    return this.#remove(path, "numRemoveFile");
  }

  /** Costs nothing per file, unless the file has a lease. The root is emptied and stays. */
  removeDirectory(path: Target): Failure | undefined {
    return this.#remove(path, "numRemoveDirectory");
  }

  leasedPaths(lease: number, from?: string): Iterable<string> {
    return this.#leasedFiles.pathsOf(lease, from);
  }

  /** Packs about this many of the files that were written while a view could see their pages. Nobody sees it happen. */
  packWaiting(most: number): void {
    for (let left = most; left > 0 && this.#unpacked.size > 0; ) {
      const text = this.#unpacked.values().next().value as string;
      const path = splitPath(text);
      const files = this.find(path) instanceof Directory ? this.#edit(path, path.length, 0).files : undefined;
      const count = files?.packWaiting(left, this.#space) ?? 0;
      // One that is still waiting goes to the back, so that it holds up no other.
      this.#unpacked.delete(text);
      if (files?.hasWaiting) this.#unpacked.add(text);
      if (count === 0 && files?.hasWaiting) return;
      left -= Math.max(1, count);
    }
  }

  #remove(path: Target, counter: "numRemoveFile" | "numRemoveDirectory"): Failure | undefined {
    const { counters } = this;
    counters[`${counter}Attempted`]++;
    if (path instanceof Failure) return path;
    const parent = parentOf(this.#root, path);
    if (parent instanceof Failure && parent.kind !== "lookup") return parent;
    const node = parent instanceof Failure ? undefined : childOf(parent, path);
    if (!node) {
      counters[
        parent instanceof Failure ? (`${counter}ParentNotFound` as const) : (`${counter}TargetNotFound` as const)
      ]++;
    } else if (node instanceof File !== (counter === "numRemoveFile")) {
      const problem = node instanceof File ? "is a file, not a directory" : "is a directory, not a file";
      return fault("type", path, path.length, problem);
    } else {
      this.#unlink(path, node);
      if (node instanceof File && (parent as Directory).transient) this.#pruneAbove(path);
      counters[`${counter}Done`]++;
    }
    counters[`${counter}Success`]++;
    return undefined;
  }

  #unlink(path: Path, node: Node): void {
    const name = path.at(-1);
    const text = formatPath(path);
    if (name === undefined) {
      if (this.#root.childCount === 0) return;
      this.#root = new Directory(this.#space.pins.epoch, 0, this.revision);
    } else {
      const cost = node instanceof File ? fileCost(name, node.contents) : directoryCost(name) + node.bytes;
      const parent = this.#edit(path, path.length - 1, -cost);
      if (node instanceof File) parent.files.delete(name, this.#space);
      else parent.directories.delete(name);
      if (parent.files.hasWaiting) this.#unpacked.add(formatPath(path, path.length - 1));
      parent.modified = this.revision;
    }
    if (node instanceof Directory) this.#leasedFiles.removeBelow(text);
    else if (node.lease) this.#leasedFiles.remove(text);
    this.#record(node instanceof File ? ChangeKind.removeFile : ChangeKind.removeDirectory, text);
  }

  #pruneAbove(removed: Path): void {
    if (tokenOf(removed.at(-1) as string) === undefined) return;
    const above = directoriesAlong(this.#root, removed.slice(0, -1));
    const kept = above.findLastIndex(
      (each, at) => !each.transient || each.childCount > (at === above.length - 1 ? 0 : 1),
    );
    const highest = above[kept + 1];
    if (highest) this.#unlink(removed.slice(0, kept + 2), highest);
  }

  #record(kind: Change["kind"], path: string, contents = ""): void {
    this.#copies.countChange();
    this.changes.push({ kind, revision: this.revision, path, contents });
  }

  #checkRoom(path: Path, growth: number): Failure | undefined {
    return growth <= 0 || this.bytes + growth <= this.maxBytes ? undefined : noRoom(path, this.bytes, this.maxBytes);
  }

  #findFile(path: Target): File | Failure {
    if (path instanceof Failure) return path;
    const node = this.find(path);
    return node instanceof Directory ? fault("type", path, path.length, "is a directory, not a file") : node;
  }

  #copy(directory: Directory): Directory {
    this.#copies.countCopyOf(directory);
    return directory.copyFor(this.#space.pins.epoch);
  }

  /** Makes the existing directory at `depth`, and those above it, safe to change, and charges them `growth`. */
  #edit(path: Path, depth: number, growth: number): Directory {
    if (this.#root.epoch !== this.#space.pins.epoch) this.#root = this.#copy(this.#root);
    let directory = this.#root;
    directory.bytes += growth;
    for (let level = 0; level < depth; level++) {
      const name = path[level] as string;
      let child = directory.directories.get(name) as Directory;
      if (child.epoch !== this.#space.pins.epoch) {
        child = this.#copy(child);
        directory.directories.set(name, child);
      }
      child.bytes += growth;
      directory = child;
    }
    return directory;
  }
}
