import { directoryCost, fileCost, leasedFileCost } from "../protocol/costs.js";
import { DEFAULT_MAX_TREE_BYTES } from "../protocol/limits.js";
import { tokenOf } from "../protocol/transactions.js";
import { TreeCounters } from "./counters.js";
import { Digest } from "./digest.js";
import { Failure, quote } from "./failure.js";
import { File } from "./file.js";
import type { LeasedFiles } from "./leased-files.js";
import { childOf, descend, parentOf } from "./lookup.js";
import { Directory, directoriesAlong, type Node, OWN_FILE } from "./nodes.js";
import type { Pin } from "./pages/index.js";
import { formatPath, type Path } from "./path.js";
import { checkFile, fault, noRoom } from "./refusals.js";
import { Reservation } from "./reservation.js";
import { View } from "./view.js";
import { type TreeContents, WorkingCopy } from "./working-copy.js";

export type { Pin };

export const ChangeKind = { write: 1, makeDirectory: 2, removeFile: 3, removeDirectory: 4 } as const;

export interface Change {
  readonly kind: (typeof ChangeKind)[keyof typeof ChangeKind];
  readonly revision: number;
  readonly path: string;
  /** Empty unless a write. */
  readonly contents: string;
}

/** Call one of the two, before the entry ends. */
export interface Savepoint {
  /** Undoes what has changed since, and forgets the changes not yet taken. It throws after a release. */
  rollBack(): void;
  release(): void;
}

/** Operations take what `parsePath` returned, so that a malformed path counts as an attempt. */
type Target = Path | Failure;

/** Directories and files. An operation that fails changes nothing. */
export class Tree {
  readonly counters = new TreeCounters();
  /** Of every change, even one that was then rolled back. */
  readonly digest = new Digest();
  /** Stamped on whatever changes next. */
  revision = 0;
  maxBytes = DEFAULT_MAX_TREE_BYTES;
  /** What has changed since the owner last emptied this. */
  changes: Change[] = [];
  readonly #nodes = new WorkingCopy();
  readonly reservation = new Reservation(this.#nodes);

  get bytes(): number {
    return this.#nodes.bytes;
  }

  /** Counts up with the memory that is copied for the sake of views, beyond what the changes themselves take. */
  get copiedBytes(): number {
    return this.#nodes.copiedBytes;
  }

  get leasedFiles(): Pick<LeasedFiles, "pathsOf" | "pathsAfter" | "placesOf" | "countOf"> {
    return this.#nodes.leasedFiles;
  }

  /** Takes constant time. Later changes copy the parts that they touch. Release it when done with it. */
  view(): View {
    return new View(this.#nodes.root, this.#nodes.space.pin());
  }

  /** Keeps the nodes that have been found as they are. `copiedBytes` counts the directories that are copied for it. */
  pinForLong(): Pin {
    return this.#nodes.pinForLong();
  }

  /** Takes constant time. */
  savepoint(): Savepoint {
    const { root, leasedFiles, space } = this.#nodes;
    const saved = { root, leasedFiles: leasedFiles.clone() };
    const { check, release } = space.pin();
    const rollBack = (): void => {
      check();
      this.reset(saved);
      release();
    };
    return { rollBack, release };
  }

  /** Takes over these nodes, and forgets the changes not yet taken. */
  reset(contents: TreeContents): void {
    this.#nodes.reset(contents);
    this.changes = [];
  }

  /** Does a share of the work that was put off. Call it after each entry. Nobody sees it happen. */
  keepUp(): void {
    this.#nodes.keepUp();
  }

  find(path: Target): Node | Failure {
    if (path instanceof Failure) return path;
    const parent = parentOf(this.#nodes.root, path);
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
    const reserved = this.reservation.refuseChange(path);
    if (reserved) return reserved;
    const [deepest, depth] = descend(this.#nodes.root, path, path.length);
    const missing = path.slice(depth);
    if (missing[0] !== undefined && deepest.files.has(missing[0])) {
      return fault("type", path, depth + 1, "is a file, not a directory");
    }
    let growth = missing.reduce((sum, name) => sum + directoryCost(name), 0);
    const full = this.#checkRoom(path, growth);
    if (full) return full;

    // Whoever asks for a directory counts on its staying.
    if (growth === 0 && deepest.transient) this.#setTransient(this.#nodes.edit(path, depth, 0), false);
    let parent = growth > 0 ? this.#nodes.edit(path, depth, growth) : deepest;
    const text = growth > 0 ? formatPath(path) : "";
    let end = text.length - missing.reduce((sum, name) => sum + 1 + name.length, 0);
    for (const name of missing) {
      const directory = new Directory(this.#nodes.space.epoch, this.revision, this.revision);
      growth -= directoryCost(name);
      directory.bytes = growth;
      parent.addDirectory(name, directory);
      parent.modified = this.revision;
      end += 1 + name.length;
      this.#record(ChangeKind.makeDirectory, text.slice(0, end));
      parent = directory;
    }
    this.counters.numMakeDirectorySuccess++;
    return undefined;
  }

  /** Marks an existing directory, and those above it that this revision has created. */
  makeTransient(path: Path): void {
    const last = this.#nodes.edit(path, path.length, 0);
    for (const directory of directoriesAlong(this.#nodes.root, path)) {
      if (directory === last || directory.created === this.revision) this.#setTransient(directory, true);
    }
  }

  /** Without a lease, the file keeps the one that it has, unless `keepsLease` is false. */
  write(path: Target, contents: string, givenLease = 0, keepsLease = true): Failure | undefined {
    this.counters.numWriteAttempted++;
    if (path instanceof Failure) return path;
    const parent = this.reservation.refuseChange(path) ?? parentOf(this.#nodes.root, path);
    if (parent instanceof Failure) return parent;
    const name = path.at(-1);
    const old = childOf(parent, path);
    if (name === undefined || old instanceof Directory) {
      return fault("type", path, path.length, "is a directory, not a file");
    }
    const { revision } = this;
    const lease = givenLease || (keepsLease ? (old?.lease ?? 0) : 0);
    const failure = this.put(path, old, File.named(name, contents, old?.created ?? revision, revision, lease));
    if (!failure) this.counters.numWriteSuccess++;
    return failure;
  }

  /** Even among the znodes. The parent must exist, and `old` be what is at the path. */
  put(path: Path, old: File | undefined, file: File): Failure | undefined {
    const { contents, lease } = file;
    const name = path.at(-1) as string;
    const text = formatPath(path);
    const growth = old ? file.size - old.size : fileCost(name, file.size);
    const oldLease = old?.lease ?? 0;
    const newlyLeased = lease !== 0 && oldLease === 0;
    const unleased = lease === 0 && oldLease !== 0;
    const leaseGrowth = newlyLeased ? leasedFileCost(text) : unleased ? -leasedFileCost(text) : 0;
    const refusal =
      checkFile(text, contents, newlyLeased ? this.#nodes.root.leasedCount : 0) ??
      this.#checkRoom(path, growth + leaseGrowth);
    if (refusal) return refusal;

    const directory = this.#nodes.edit(path, path.length - 1, growth);
    if (unleased) this.#nodes.leasedFiles.remove(text);
    else if (lease !== oldLease) this.#nodes.leasedFiles.add(text, lease);
    if (leaseGrowth !== 0) this.#nodes.countLeased(path, Math.sign(leaseGrowth), leaseGrowth);
    directory.files.set(name, file, this.#nodes.space);
    // Read back, so that the digest is of what was stored, and not of what was meant to be.
    const stored = directory.files.get(name);
    this.digest.number(stored?.equals(file) ? file.checksum : (stored?.checksumAs(name) ?? 0));
    this.#nodes.noteWaiting(directory, path);
    if (!old) directory.modified = this.revision;
    if (!old || file.modified === this.revision) this.#record(ChangeKind.write, text, contents);
    return undefined;
  }

  /** Turns a znode's file, which has no lease, into a directory that holds it. If this fails, roll back. */
  branch(path: Path, file: File): Failure | undefined {
    const name = path.at(-1) as string;
    const growth = directoryCost(name) - fileCost(name, file.size);
    const parent = this.#nodes.edit(path, path.length - 1, growth);
    parent.files.delete(name, this.#nodes.space);
    this.#nodes.noteWaiting(parent, path);
    parent.addDirectory(name, new Directory(this.#nodes.space.epoch, file.created, this.revision));
    this.#record(ChangeKind.removeFile, formatPath(path));
    this.#record(ChangeKind.makeDirectory, formatPath(path));
    const { contents, created, modified, attributes } = file;
    return this.put([...path, OWN_FILE], undefined, File.named(OWN_FILE, contents, created, modified, 0, attributes));
  }

  setBirths(path: Path, births: number): void {
    this.#nodes.edit(path, path.length, 0).births = births;
    this.digest.number(births);
  }

  removeFile(path: Target): Failure | undefined {
    return this.#remove(path, "numRemoveFile");
  }

  /** Costs nothing per file. The root is emptied and stays. */
  removeDirectory(path: Target): Failure | undefined {
    return this.#remove(path, "numRemoveDirectory");
  }

  #remove(path: Target, counter: "numRemoveFile" | "numRemoveDirectory"): Failure | undefined {
    const { counters } = this;
    counters[`${counter}Attempted`]++;
    if (path instanceof Failure) return path;
    const parent = this.reservation.refuseRemoval(path) ?? parentOf(this.#nodes.root, path);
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
      this.unlink(path, node);
      if (node instanceof File && (parent as Directory).transient) this.#pruneAbove(path);
      counters[`${counter}Done`]++;
    }
    counters[`${counter}Success`]++;
    return undefined;
  }

  /** Even among the znodes. `node` must be what is at the path. */
  unlink(path: Path, node: Node): void {
    const name = path.at(-1);
    const text = formatPath(path);
    if (name === undefined) {
      if (this.#nodes.root.childCount === 0) return;
      this.#nodes.root = new Directory(this.#nodes.space.epoch, 0, this.revision);
    } else {
      const cost = node instanceof File ? fileCost(name, node.size) : directoryCost(name) + node.bytes;
      const parent = this.#nodes.edit(path, path.length - 1, -cost);
      if (node instanceof File) parent.files.delete(name, this.#nodes.space);
      else parent.removeDirectory(name);
      this.#nodes.noteWaiting(parent, path);
      parent.modified = this.revision;
    }
    if (node instanceof File && node.lease) {
      this.#nodes.leasedFiles.remove(text);
      this.#nodes.countLeased(path, -1, -leasedFileCost(text));
    } else if (node instanceof Directory && node.leasedCount > 0) {
      this.#nodes.leasedFiles.removeBelow(text);
      if (name !== undefined) this.#nodes.countLeased(path, -node.leasedCount, -node.leasedBytes);
    }
    this.#record(node instanceof File ? ChangeKind.removeFile : ChangeKind.removeDirectory, text);
  }

  #pruneAbove(removed: Path): void {
    if (tokenOf(removed.at(-1) as string) === undefined) return;
    const above = directoriesAlong(this.#nodes.root, removed.slice(0, -1));
    const kept = above.findLastIndex(
      (each, at) => !each.transient || each.childCount > (at === above.length - 1 ? 0 : 1),
    );
    const highest = above[kept + 1];
    if (highest) this.unlink(removed.slice(0, kept + 2), highest);
  }

  #setTransient(directory: Directory, transient: boolean): void {
    directory.transient = transient;
    this.digest.number(directory.created).number(Number(transient));
  }

  #record(kind: Change["kind"], path: string, contents = ""): void {
    this.digest.number(kind).text(path).number(this.bytes);
    this.#nodes.countChange(contents);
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
}
