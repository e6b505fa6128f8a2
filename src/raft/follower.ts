import type { Core } from "./core.js";
import type { Append, Chunk } from "./messages.js";
import type { NodeId } from "./types.js";

/** This server's side of replication from one leader in one term. */
export class Follower {
  readonly leader: NodeId;
  readonly #core: Core;
  /** The logs are known to agree through here. */
  #verifiedIndex = 0;
  /** The index of the latest snapshot that this leader has offered. */
  #offeredIndex = 0;
  #round = 0;
  #reportedDurableIndex = 0;
  #owesReport = false;
  #busy = false;
  #receiving = false;

  constructor(core: Core, leader: NodeId) {
    this.#core = core;
    this.leader = leader;
  }

  /** How far the logs have been compared. Even committed entries are not taken to agree until then. */
  get acceptedIndex(): number {
    return Math.max(this.#verifiedIndex, Math.min(this.#offeredIndex, this.#core.commitIndex));
  }

  /** The caller has found no fork in it. */
  receiveAppend(append: Append): void {
    const core = this.#core;
    const { log } = core;
    const { previousIndex, entries } = append;
    const newRound = append.round > this.#round;
    this.#round = Math.max(this.#round, append.round);
    // Committed entries have been compared by their epochs, which outlast compaction.
    if (previousIndex > core.commitIndex && log.termAt(previousIndex) !== append.previousTerm) {
      if (Math.min(previousIndex, log.lastIndex + 1) > (append.heldIndex ?? 0)) this.#reject(append);
      else core.stopAsCopy("it lacks entries that its leader knows it had synced");
      return;
    }

    // Entries already held are skipped, so a repeated or late append truncates nothing.
    const firstNew = entries.findIndex(({ index, term }) => index > core.commitIndex && log.termAt(index) !== term);
    let lastIndex = previousIndex + (firstNew < 0 ? entries.length : firstNew);
    const hasRoom = this.#hasRoom;
    const appending = firstNew >= 0 && hasRoom;
    if (appending) {
      if (lastIndex < log.lastIndex) log.truncateAfter(lastIndex);
      for (const entry of firstNew > 0 ? entries.slice(firstNew) : entries) log.append(entry);
      lastIndex = log.lastIndex;
    }

    this.#verifiedIndex = Math.max(this.#verifiedIndex, lastIndex);
    core.commitThrough(Math.min(append.commitIndex, lastIndex));
    if (lastIndex === log.lastIndex) core.resumeTime = append.clusterTime;
    this.#busy ||= firstNew >= 0 && !hasRoom;
    // New entries are reported once synced. A round is answered at once, so a slow disk delays no read or heartbeat.
    this.#owesReport ||= newRound || !appending;
  }

  receiveChunk(chunk: Chunk): void {
    this.#offeredIndex = Math.max(this.#offeredIndex, chunk.snapshot.index);
    if (!this.#core.needsSnapshot(chunk.snapshot)) this.#owesReport = true;
    else this.#core.request({ type: "storeChunk", term: this.#core.term, chunk });
  }

  /**
   * Lets the leader know that this server is there, although no whole message has come. Once its disk has work, only
   * finishing that is progress, or a server whose disk has hung would seem to advance for as long as it is sent bytes.
   */
  reportArrival(isStoringChunk: boolean): void {
    this.#owesReport = true;
    this.#receiving = !isStoringChunk && !this.#core.waitingOnDisk && this.#hasRoom;
  }

  /** Sends one report for all the inputs since the last. */
  flush(): void {
    const core = this.#core;
    const { acceptedIndex } = this;
    const durableIndex = Math.min(acceptedIndex, core.log.durableIndex);
    if (!this.#owesReport && durableIndex <= this.#reportedDurableIndex) return;
    const { supportedVersion } = core.options;
    const round = this.#round;
    core.send(this.leader, {
      type: "accepted",
      acceptedIndex,
      durableIndex,
      round,
      supportedVersion,
      busy: this.#busy,
      receiving: this.#receiving || undefined,
      stateless: core.isStateless || undefined,
      wantedIndex: core.wantedIndex || undefined,
    });
    this.#reportedDurableIndex = durableIndex;
    this.#owesReport = false;
    this.#busy = false;
    this.#receiving = false;
  }

  get #hasRoom(): boolean {
    return this.#core.log.cachedBytes <= this.#core.settings.maxCachedBytes;
  }

  #reject({ previousIndex, previousTerm }: Append): void {
    const { log, commitIndex } = this.#core;
    const hintIndex = Math.max(commitIndex, log.lastIndexWithin({ index: previousIndex - 1, term: previousTerm }));
    const hintTerm = log.termAt(hintIndex) ?? 0;
    const round = this.#round;
    this.#core.send(this.leader, { type: "rejected", rejectedIndex: previousIndex, hintIndex, hintTerm, round });
  }
}
