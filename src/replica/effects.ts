import type { Effect } from "../raft/messages.js";
import type { Raft } from "../raft/raft.js";
import type { Entry } from "../raft/types.js";
import type { ApplierHost } from "./applier.js";
import type { SelfChecks } from "./checks/self-checks.js";
import type { MemberReads } from "./member-reads.js";
import type { ReplicaOptions } from "./ports.js";
import { SnapshotReceiver } from "./snapshot-receiver.js";

/** Carries out what Raft asks of the network and the disk, and gives it the answers. */
export class Effects {
  readonly #raft: Raft;
  readonly #memberReads: MemberReads;
  readonly #checks: SelfChecks;
  readonly #options: ReplicaOptions;
  readonly #host: ApplierHost;
  readonly #receiver: SnapshotReceiver;
  readonly #written: () => void;
  #notedCommitIndex: number;

  constructor(raft: Raft, memberReads: MemberReads, checks: SelfChecks, options: ReplicaOptions, host: ApplierHost) {
    this.#raft = raft;
    this.#memberReads = memberReads;
    this.#checks = checks;
    this.#options = options;
    this.#host = host;
    this.#receiver = new SnapshotReceiver(raft, options, host);
    this.#written = host.input<void>(() => raft.written());
    this.#notedCommitIndex = raft.core.commitIndex;
  }

  get isStoringChunk(): boolean {
    return this.#receiver.isWriting;
  }

  perform(effects: readonly Effect[]): void {
    for (const effect of effects) this.#performOne(effect);
    this.#receiver.step();
    const { log, commitIndex } = this.#raft.core;
    const index = Math.min(commitIndex, log.durableIndex);
    if (index <= this.#notedCommitIndex) return;
    this.#notedCommitIndex = index;
    this.#options.store.noteCommitted({ index, term: log.termAt(index) ?? 0 });
  }

  #performOne(effect: Effect): void {
    const raft = this.#raft;
    const { transport, store, settings, onEvent } = this.#options;
    if (effect.type === "send") {
      transport.send(effect.to, this.#checks.annotate(effect.to, effect.message));
    } else if (effect.type === "write") {
      store.write(effect.write, this.#written);
    } else if (effect.type === "event") {
      onEvent(effect.event);
    } else if (effect.type === "readIndex") {
      this.#memberReads.receiveIndex(effect.id, effect.index);
    } else if (effect.type === "storeChunk") {
      this.#host.input<void>(() => this.#receiver.receive(effect.term, effect.chunk))();
    } else if (effect.type === "loadEntries") {
      const done = this.#host.input((entries: Entry[]) => raft.leader?.peers.get(effect.to)?.entriesLoaded(entries));
      store.readEntries(effect.firstIndex, effect.lastIndex, settings.maxAppendBytes, done);
    } else {
      const { to, snapshot, number } = effect;
      const done = this.#host.input((data: Buffer | undefined) => {
        raft.leader?.peers.get(to)?.chunkLoaded(snapshot, number, data);
      });
      store.readChunk(snapshot.id, number, done);
    }
  }
}
