import { decodeConfiguration, NO_CONFIGURATION } from "../../src/raft/configuration.js";
import { decodeNote } from "../../src/raft/lineage.js";
import {
  type Entry,
  EntryType,
  entryBytes,
  type HardState,
  type LoggedConfiguration,
  type Position,
  type SavedState,
  type SnapshotInfo,
  type Write,
} from "../../src/raft/types.js";
import type { SnapshotWriter, Store } from "../../src/replica/ports.js";
import { Violation, type World } from "./world.js";

interface StoredSnapshot {
  readonly chunks: Buffer[];
  /** Set once it is finished. */
  index: number | undefined;
}

function misuse(detail: string): Violation {
  return new Violation("store contract", detail);
}

/** What survives a crash. */
export class Disk {
  hardState: HardState = { clusterId: "", term: 0, votedFor: "" };
  snapshot: SnapshotInfo | undefined;
  base: Position = { index: 0, term: 0 };
  entries: Entry[] = [];
  committed: Position | undefined;
  readonly snapshots = new Map<number, StoredSnapshot>();

  get last(): Position {
    return this.entries.at(-1) ?? this.base;
  }

  get configuration(): LoggedConfiguration {
    const entry = this.entries.findLast(({ type }) => type === EntryType.configuration);
    return entry ? decodeConfiguration(entry) : (this.snapshot?.configuration ?? NO_CONFIGURATION);
  }

  /** As a snapshot of its volume would be. Entries and chunks never change, so they are shared. */
  copy(): Disk {
    const snapshots = new Map(
      Array.from(this.snapshots, ([id, { chunks, index }]) => [id, { chunks: [...chunks], index }]),
    );
    return Object.assign(new Disk(), this, { entries: [...this.entries], snapshots });
  }

  holds({ index, term }: Position): boolean {
    return index <= this.base.index || this.entries[index - this.base.index - 1]?.term === term;
  }

  apply({ hardState, snapshot, base, firstIndex, entries }: Write): void {
    if (base.index < this.base.index || base.index > (snapshot?.index ?? 0)) throw misuse("the base is out of range");
    this.entries.length = Math.min(this.entries.length, Math.max(0, firstIndex - this.base.index - 1));
    this.entries.splice(0, base.index - this.base.index);
    this.base = base;
    for (const entry of entries) {
      if (entry.index !== this.last.index + 1) throw misuse(`entry ${entry.index} follows ${this.last.index}`);
      this.entries.push(entry);
    }
    this.hardState = hardState;
    if (snapshot && snapshot.id !== this.snapshot?.id) this.#makeCurrent(snapshot);
    if (this.last.index < (snapshot?.index ?? 0)) throw misuse("the log ends before the snapshot");
  }

  /** As a store does when it opens, this also deletes all snapshots but the current one. */
  recover(): SavedState {
    const { hardState, snapshot, base, entries } = this;
    for (const id of this.snapshots.keys()) if (id !== snapshot?.id) this.snapshots.delete(id);
    return {
      hardState,
      snapshot,
      base,
      committed: this.committed,
      lastIndex: this.last.index,
      lastTime: (entries.at(-1) ?? snapshot)?.time ?? 0,
      termStarts: entries.filter(({ term }, position) => term !== entries[position - 1]?.term),
      configurations: entries
        .filter(({ type, index }) => type === EntryType.configuration && index > (snapshot?.index ?? 0))
        .map(decodeConfiguration),
      notes: entries
        .filter(({ type, index }) => type === EntryType.lineage && index > (snapshot?.index ?? 0))
        .map(decodeNote),
    };
  }

  #makeCurrent(snapshot: SnapshotInfo): void {
    const stored = this.snapshots.get(snapshot.id);
    if (stored?.index !== snapshot.index || stored.chunks.length !== snapshot.chunks) {
      throw misuse(`a write names snapshot ${snapshot.id}, which is not whole on disk`);
    }
    this.snapshot = snapshot;
    for (const [id, { index }] of this.snapshots) {
      if (index !== undefined && index < snapshot.index) this.snapshots.delete(id);
    }
  }
}

export interface StoreHost {
  diskDelayMs(): number;
  /** Runs an operation on the disk, unless and until that hangs. */
  unlessHung(isRead: boolean, operation: () => void): void;
  /** Runs a callback in the process, which may be paused. */
  run(task: () => void): void;
  makeDurable(write: Write): void;
}

/** One process's use of a disk. Operations take effect, and call back, after separate delays and in any order. */
export class SimulatedStore implements Store {
  readonly #world: World;
  readonly #disk: Disk;
  readonly #host: StoreHost;
  #nextSnapshotId: number;
  #unsynced: Write | undefined;
  #writing = false;
  #crashed = false;

  constructor(world: World, disk: Disk, host: StoreHost) {
    this.#world = world;
    this.#disk = disk;
    this.#host = host;
    this.#nextSnapshotId = (disk.snapshot?.id ?? 0) + 1;
  }

  crash(): void {
    this.#crashed = true;
    if (!this.#unsynced) return;
    const survives = this.#world.random.chance(0.25);
    this.#world.count(survives ? "fault: unsynced write survives" : "fault: unsynced write lost");
    if (survives) this.#host.makeDurable(this.#unsynced);
  }

  write(write: Write, done: () => void): void {
    if (this.#writing) throw misuse("two writes are outstanding");
    this.#writing = true;
    this.#unsynced = write;
    this.#perform(
      () => {
        this.#unsynced = undefined;
        this.#host.makeDurable(write);
      },
      () => {
        this.#writing = false;
        done();
      },
    );
  }

  readEntries(firstIndex: number, lastIndex: number, maxBytes: number, done: (entries: Entry[]) => void): void {
    this.#world.count("path: entries read from disk");
    this.#perform(
      () => {
        const { base, entries } = this.#disk;
        const found: Entry[] = [];
        for (let index = firstIndex, bytes = 0; index <= lastIndex && bytes < maxBytes; index++) {
          const entry = index > base.index && entries[index - base.index - 1];
          if (!entry) break;
          found.push(entry);
          bytes += entryBytes(entry);
        }
        if (found.length === 0) this.#world.count("path: entries gone when read");
        return found;
      },
      done,
      true,
    );
  }

  noteCommitted(position: Position): void {
    if (this.#world.random.chance(0.5)) this.#disk.committed = position;
  }

  beginSnapshot(): SnapshotWriter {
    const id = this.#nextSnapshotId++;
    const stored: StoredSnapshot = { chunks: [], index: undefined };
    let busy = false;
    const step = (effect: () => void, done: () => void): void => {
      if (busy) throw misuse("two steps of one snapshot are outstanding");
      busy = true;
      this.#perform(effect, () => {
        busy = false;
        done();
      });
    };
    this.#disk.snapshots.set(id, stored);
    return {
      id,
      append: (chunks, done) => step(() => stored.chunks.push(...chunks), done),
      finish: (index, done) => step(() => Object.assign(stored, { index }), done),
      discard: () => {
        if (id === this.#disk.snapshot?.id) throw misuse("the current snapshot is discarded");
        this.#world.count("path: snapshot discarded");
        this.#disk.snapshots.delete(id);
      },
    };
  }

  readChunk(snapshotId: number, number: number, done: (chunk: Buffer | undefined) => void): void {
    this.#perform(
      () => {
        const stored = this.#disk.snapshots.get(snapshotId);
        if (!stored) this.#world.count("path: snapshot gone when read");
        else if (!stored.chunks[number]) throw misuse(`snapshot ${snapshotId} has no chunk ${number}`);
        return stored?.chunks[number];
      },
      done,
      true,
    );
  }

  #perform<Result>(effect: () => Result, done: (result: Result) => void, isRead = false): void {
    const world = this.#world;
    const delayMs = this.#host.diskDelayMs();
    const complete = (): void => {
      if (this.#crashed) return;
      const result = effect();
      if (world.random.chance(0.8)) this.#host.run(() => done(result));
      else world.after(Math.min(delayMs, 5), () => this.#host.run(() => done(result)));
    };
    world.after(delayMs, () => this.#host.unlessHung(isRead, complete));
  }
}
