import type { Chunk } from "../raft/messages.js";
import type { Raft } from "../raft/raft.js";
import type { SnapshotInfo } from "../raft/types.js";
import type { ApplierHost } from "./applier.js";
import type { ReplicaOptions, SnapshotWriter } from "./ports.js";

interface Incoming {
  /** With the snapshot's id, identifies the bytes: another leader's snapshot at the same index may differ. */
  readonly term: number;
  readonly snapshot: SnapshotInfo;
  readonly writer: SnapshotWriter;
  readonly startedAt: number;
  nextChunk: number;
  writing: boolean;
}

/** Stores a leader's snapshot as its chunks arrive. */
export class SnapshotReceiver {
  readonly #raft: Raft;
  readonly #options: ReplicaOptions;
  readonly #host: ApplierHost;
  #incoming: Incoming | undefined;

  constructor(raft: Raft, options: ReplicaOptions, host: ApplierHost) {
    this.#raft = raft;
    this.#options = options;
    this.#host = host;
  }

  get isWriting(): boolean {
    return this.#incoming?.writing === true;
  }

  receive(term: number, { snapshot, number, data }: Chunk): void {
    let incoming = this.#incoming;
    if (incoming?.term !== term || incoming.snapshot.id !== snapshot.id) {
      if (number !== 0) {
        this.#raft.chunkStored(term, snapshot.index, 0);
        return;
      }
      this.#discard();
      const writer = this.#options.store.beginSnapshot();
      incoming = { term, snapshot, writer, startedAt: this.#raft.core.now, nextChunk: 0, writing: false };
      this.#incoming = incoming;
    }
    if (incoming.writing) return;
    if (number === incoming.nextChunk) this.#store(incoming, data);
    else this.#raft.chunkStored(term, snapshot.index, incoming.nextChunk);
  }

  /** Drops a transfer that nobody will finish. */
  step(): void {
    const [{ core }, incoming] = [this.#raft, this.#incoming];
    if (incoming && (incoming.term < core.term || !core.needsSnapshot(incoming.snapshot))) this.#discard();
  }

  #discard(): void {
    this.#incoming?.writer.discard();
    this.#incoming = undefined;
  }

  #store(incoming: Incoming, data: Buffer): void {
    const { writer, snapshot } = incoming;
    incoming.writing = true;
    const finished = this.#host.input<void>(() => this.#adopt(incoming));
    const stored = this.#host.input<void>(() => {
      if (this.#incoming !== incoming) return;
      if (++incoming.nextChunk === snapshot.chunks) {
        writer.finish(snapshot.index, finished);
        return;
      }
      incoming.writing = false;
      this.#raft.chunkStored(incoming.term, snapshot.index, incoming.nextChunk);
    });
    writer.append([data], stored);
  }

  #adopt(incoming: Incoming): void {
    if (this.#incoming !== incoming) return;
    const snapshot = { ...incoming.snapshot, id: incoming.writer.id };
    if (!this.#raft.adoptSnapshot(snapshot, snapshot.index)) {
      this.#discard();
      return;
    }
    this.#raft.core.updateHardState({ borrowedAt: snapshot.index });
    this.#incoming = undefined;
    const durationMs = this.#raft.core.now - incoming.startedAt;
    this.#options.onEvent({ type: "snapshot", stage: "received", snapshot, durationMs });
  }
}
