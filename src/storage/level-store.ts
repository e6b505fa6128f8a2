import path from "node:path";
import { listIfPresent, removeFolder } from "../platform/files.js";
import type { Entry, Position, SavedState, SnapshotInfo, Write } from "../raft/types.js";
import type { SnapshotWriter, Store } from "../replica/ports.js";
import { CommitHint } from "./commit-hint.js";
import { DurableMark } from "./durable-mark.js";
import { explainFailure, type StorageError } from "./errors.js";
import { type Evidence, writeEvidence } from "./evidence.js";
import { type FolderOptions, layout, openFolder } from "./folder.js";
import { recoverLog } from "./log-recovery.js";
import { LogStore } from "./log-store.js";
import { ReadPoint } from "./read-point.js";
import { type FoundDamage, scrub } from "./scrub.js";
import { StoredSnapshot } from "./stored-snapshot.js";

export interface StoreOptions extends FolderOptions {
  /** Called once. No callback of the store runs afterwards. */
  onFailure(error: StorageError): void;
  onSync?(durationMs: number): void;
}

/** One server's durable state. */
export class LevelStore implements Store {
  readonly storageId: string;
  /** As found at opening. */
  readonly saved: SavedState;
  readonly #options: StoreOptions;
  readonly #log: LogStore;
  readonly #readPoint: ReadPoint | undefined;
  readonly #hint: CommitHint;
  readonly #snapshots = new Map<number, StoredSnapshot>();
  readonly #outstanding = new Set<Promise<unknown>>();
  readonly #closed = new AbortController();
  #current: SnapshotInfo | undefined;
  #lastSnapshotId: number;
  #sweeping: Promise<void> = Promise.resolve();
  #usable = true;
  #closing: Promise<void> | undefined;

  /** Verifies every record and chunk first. Rejects with a StorageError. */
  static async open(options: StoreOptions): Promise<LevelStore> {
    const files = layout(options.folder);
    let release: (() => Promise<void>) | undefined;
    try {
      const { database, identity, markedNumber } = await openFolder(options);
      release = () => database.close();
      const recovered = await recoverLog(database, markedNumber);
      const readPoint = options.inspectOnly ? undefined : await ReadPoint.open(files.readPoint);
      release = () => database.close().finally(() => readPoint?.close());
      const mark = await DurableMark.open(files.mark);
      const store = new LevelStore(
        options,
        identity.storageId,
        { ...recovered.saved, committed: await new CommitHint(files.hint).read() },
        new LogStore(database, readPoint, mark, recovered),
        readPoint,
      );
      release = () => store.close();
      await store.#verifySnapshot();
      if (!options.inspectOnly) {
        await mark.set(recovered.lastNumber);
        await store.#removeLeftovers();
      }
      return store;
    } catch (error) {
      await release?.().catch(() => {});
      throw await explainFailure(options.folder, error);
    }
  }

  private constructor(
    options: StoreOptions,
    storageId: string,
    saved: SavedState,
    log: LogStore,
    readPoint: ReadPoint | undefined,
  ) {
    this.#options = options;
    this.storageId = storageId;
    this.saved = saved;
    this.#log = log;
    this.#readPoint = readPoint;
    this.#hint = new CommitHint(layout(options.folder).hint);
    this.#current = saved.snapshot;
    this.#lastSnapshotId = saved.snapshot?.id ?? 0;
    if (saved.snapshot) this.#trackSnapshot(saved.snapshot.id, saved.snapshot.index);
  }

  get logBytes(): number {
    return this.#log.bytes;
  }

  /** Of the snapshot that a start would load. */
  get snapshotId(): number | undefined {
    return this.#current?.id;
  }

  /** Reads every file again, slowly. */
  async findDamage(): Promise<FoundDamage | undefined> {
    await Promise.all(this.#outstanding);
    return scrub({
      folder: this.#options.folder,
      log: this.#log,
      signal: this.#closed.signal,
      isQuiet: () => this.#outstanding.size === 0,
      snapshot: () => {
        const stored = this.#current && this.#snapshots.get(this.#current.id);
        return stored && { stored, chunks: this.#current?.chunks ?? 0 };
      },
    });
  }

  keepEvidence(evidence: Evidence): Promise<string> {
    return writeEvidence(layout(this.#options.folder).evidence, evidence, this.#closed.signal);
  }

  write(write: Write, done: () => void): void {
    if (!this.#usable) return;
    const startedAt = performance.now();
    this.#finish(this.#log.write(write), () => {
      this.#options.onSync?.(performance.now() - startedAt);
      if (write.snapshot && write.snapshot !== this.#current) this.#replaceSnapshot(write.snapshot);
      done();
    });
  }

  readEntries(firstIndex: number, lastIndex: number, maxBytes: number, done: (entries: Entry[]) => void): void {
    this.#start(() => this.#log.read(firstIndex, lastIndex, maxBytes), done);
  }

  noteCommitted(position: Position): void {
    if (this.#usable) this.#hint.set(position);
  }

  beginSnapshot(): SnapshotWriter {
    const id = ++this.#lastSnapshotId;
    const snapshot = this.#trackSnapshot(id);
    return {
      id,
      append: (chunks, done) => this.#start(() => snapshot.append(chunks), done),
      finish: (index, done) => this.#start(() => snapshot.finish(index), done),
      discard: () => this.#removeSnapshot(id),
    };
  }

  readChunk(snapshotId: number, number: number, done: (chunk: Buffer | undefined) => void): void {
    this.#start(() => this.#snapshots.get(snapshotId)?.read(number) ?? Promise.resolve(undefined), done);
  }

  /** Waits for the work under way, whose callbacks do not run. Rejects with a StorageError. */
  close(): Promise<void> {
    this.#usable = false;
    this.#closed.abort();
    this.#closing ??= this.#release().catch(async (error: unknown) => {
      throw await explainFailure(this.#options.folder, error);
    });
    return this.#closing;
  }

  async #release(): Promise<void> {
    await Promise.all([...this.#outstanding, this.#hint.close()]);
    await Promise.all([...this.#snapshots.values()].map((snapshot) => snapshot.close()))
      .finally(() => this.#log.close())
      .finally(() => this.#readPoint?.close());
  }

  /** A store that has failed or closed leaves the folder alone: it may no longer hold the lock. */
  #start<Result>(work: () => Promise<Result>, done?: (result: Result) => void): void {
    if (this.#usable) this.#finish(work(), done);
  }

  #finish<Result>(work: Promise<Result>, done?: (result: Result) => void): void {
    const settled = work.then(
      (result) => {
        this.#outstanding.delete(settled);
        if (this.#usable) done?.(result);
      },
      async (error: unknown) => {
        this.#outstanding.delete(settled);
        if (!this.#usable) return;
        this.#usable = false;
        this.#options.onFailure(await explainFailure(this.#options.folder, error));
      },
    );
    this.#outstanding.add(settled);
  }

  #trackSnapshot(id: number, index?: number): StoredSnapshot {
    const folder = path.join(layout(this.#options.folder).snapshots, String(id));
    const snapshot = new StoredSnapshot(folder, id, this.#readPoint, index);
    this.#snapshots.set(id, snapshot);
    return snapshot;
  }

  #removeSnapshot(id: number): void {
    const snapshot = this.#snapshots.get(id);
    if (!snapshot || !this.#usable) return;
    this.#snapshots.delete(id);
    this.#finish(snapshot.remove());
  }

  #replaceSnapshot(current: SnapshotInfo): void {
    const formerId = this.#current?.id;
    this.#current = current;
    for (const [id, { index }] of this.#snapshots) {
      const isOlder = index !== undefined && index < current.index;
      if (isOlder || (id === formerId && id !== current.id)) this.#removeSnapshot(id);
    }
    this.#sweepLog();
  }

  #sweepLog(): void {
    this.#sweeping = this.#sweeping.then(this.#log.planSweep());
    this.#finish(this.#sweeping);
  }

  async #verifySnapshot(): Promise<void> {
    if (this.#current) await this.#snapshots.get(this.#current.id)?.verify(this.#current.chunks);
  }

  /** A crash may have left an unfinished or replaced snapshot, and records that were due for deletion. */
  async #removeLeftovers(): Promise<void> {
    const { snapshots, trash } = layout(this.#options.folder);
    // Release 0.1.0 kept links to old tables there during a compaction.
    await removeFolder(trash);
    for (const name of await listIfPresent(snapshots)) {
      if (/^\d+$/.test(name) && Number(name) !== this.#current?.id) await removeFolder(path.join(snapshots, name));
    }
    if (this.#current) this.#sweepLog();
  }
}
