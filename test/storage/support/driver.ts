import { encodeConfiguration } from "../../../src/raft/configuration.js";
import { RaftLog } from "../../../src/raft/log.js";
import { type Entry, EntryType, type HardState, type Position, type SnapshotInfo } from "../../../src/raft/types.js";
import { type Opened, openStore, summarize } from "./stores.js";

/** Changes a store through the real RaftLog, and keeps in plain arrays what it should then hold. Starts from empty. */
export class Driver {
  readonly folder: string;
  opened: Opened;
  /** Those after the base. */
  entries: Entry[] = [];
  base: Position = { index: 0, term: 0 };
  snapshot: SnapshotInfo | undefined;
  /** Runs between a snapshot's last chunk and its finish. */
  beforeFinish: (() => Promise<void>) | undefined;
  #log: RaftLog;
  #hardState: HardState;
  #chunks: Buffer[] = [];
  #clock = 0;

  static async create(folder: string) {
    return new Driver(folder, await openStore(folder));
  }

  private constructor(folder: string, opened: Opened) {
    this.folder = folder;
    this.opened = opened;
    this.#log = new RaftLog(opened.store.saved);
    this.#hardState = opened.store.saved.hardState;
  }

  get lastIndex() {
    return this.base.index + this.entries.length;
  }

  get coveredIndex() {
    return this.snapshot?.index ?? 0;
  }

  /** What opening should find once the changes so far are written. */
  get expected() {
    const { base, snapshot, entries, lastIndex } = this;
    const saved = {
      hardState: this.#hardState,
      snapshot,
      base,
      lastIndex,
      lastTime: (entries.at(-1) ?? snapshot)?.time ?? 0,
      termStarts: entries
        .filter(({ term }, at) => term !== (entries[at - 1] ?? base).term)
        .map(({ index, term }) => ({ index, term })),
      configurations: entries
        .filter(({ type, index }) => type === EntryType.configuration && index > this.coveredIndex)
        .map(({ data, index }) => ({ ...JSON.parse(data.toString()), index })),
    };
    return summarize(saved, entries, this.#chunks);
  }

  vote() {
    const term = this.#hardState.term + 1;
    this.#hardState = { clusterId: "cluster", term, votedFor: `${term % 3}/é` };
  }

  append(count: number, bytes: number) {
    for (let made = 0; made < count; made++) this.#add(2, this.#data(bytes));
  }

  reconfigure() {
    const members = [{ node: `${this.#clock}/a`, addresses: "127.0.0.1:1" }];
    this.#add(EntryType.configuration, encodeConfiguration({ members }));
  }

  /** A new leader replaces up to `count` entries with one of its own. */
  overrule(count: number) {
    const index = Math.max(this.coveredIndex, this.lastIndex - count);
    this.vote();
    this.#log.truncateAfter(index);
    this.entries.length = index - this.base.index;
    this.append(1, 10);
  }

  /** Snapshots all but `ahead` entries, and keeps `tail` of those that it covers. */
  async compact(ahead: number, tail: number, chunkSizes = [100]) {
    const last = this.entries.find(({ index }) => index === this.lastIndex - ahead);
    if (!last || last.index <= this.coveredIndex) return;
    const snapshot = await this.#storeSnapshot(last, chunkSizes);
    this.#log.compact(snapshot, last.index - tail);
    const dropped = this.entries.splice(0, Math.max(0, last.index - tail - this.base.index)).at(-1);
    if (dropped) this.base = { index: dropped.index, term: dropped.term };
  }

  /** A new leader sends a snapshot, `distance` past the current one, that this log disagrees with or falls short of. */
  async install(distance: number, chunkSizes = [100]) {
    const commitIndex = this.coveredIndex;
    this.vote();
    this.base = { index: commitIndex + distance, term: this.#hardState.term };
    this.entries = [];
    this.#log.replaceWith(await this.#storeSnapshot({ ...this.base, time: ++this.#clock }, chunkSizes), commitIndex);
  }

  async write() {
    const write = { hardState: this.#hardState, ...this.#log.submit() };
    await this.opened.wait((done) => this.opened.store.write(write, done));
    this.#log.completeSubmission();
    this.#log.evict(this.lastIndex, 0);
  }

  /** One write for each entry. */
  async writeEach(count: number, bytes: number) {
    for (let made = 0; made < count; made++) {
      this.append(1, bytes);
      await this.write();
    }
  }

  async reopen() {
    await this.close();
    this.opened = await openStore(this.folder);
    this.#log = new RaftLog(this.opened.store.saved);
    this.#hardState = this.opened.store.saved.hardState;
  }

  close() {
    return this.opened.store.close();
  }

  #data(bytes: number) {
    return Buffer.alloc(bytes, `<${++this.#clock}>`);
  }

  #add(type: number, data: Buffer) {
    if (this.#hardState.term === 0) this.vote();
    const entry = { index: this.lastIndex + 1, term: this.#hardState.term, time: ++this.#clock, type, data };
    this.entries.push(entry);
    this.#log.append(entry);
  }

  async #storeSnapshot({ index, term, time }: Position & { time: number }, chunkSizes: number[]) {
    const { store, wait } = this.opened;
    const writer = store.beginSnapshot();
    this.#chunks = chunkSizes.map((size) => this.#data(size));
    for (const chunk of this.#chunks) await wait((done) => writer.append([chunk], done));
    await this.beforeFinish?.();
    await wait((done) => writer.finish(index, done));
    const bytes = chunkSizes.reduce((sum, size) => sum + size);
    const configuration = this.#log.configurationAt(index);
    this.snapshot = { id: writer.id, index, term, time, configuration, chunks: chunkSizes.length, bytes };
    return this.snapshot;
  }
}
