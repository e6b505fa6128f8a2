import type { Core } from "./core.js";
import { invariant } from "./invariant.js";
import { epochAt } from "./lineage.js";
import type { Accepted, ChunkReply, Rejected } from "./messages.js";
import { Progress } from "./progress.js";
import { type Entry, entryBytes, type Member, type SnapshotInfo } from "./types.js";

/** What a peer's loop needs from its leader. */
export interface Pacing {
  readonly round: number;
  readonly clusterTime: number;
}

interface Transfer {
  readonly snapshot: SnapshotInfo;
  nextChunk: number;
  /** When `nextChunk` is sent, or sent again. */
  sendAt: number;
  unanswered: boolean;
  /** Doubles whenever a chunk is sent again, or on a slow link the repeats would crowd out the rest. */
  patienceMs: number;
}

/** In election timeouts. */
const MAX_CHUNK_PATIENCE = 16;
/**
 * Also in election timeouts. The next append usually tells a peer of a commit. If none has after this long, an empty
 * one does, so that its watches are prompt. A peer that has served reads lately is told sooner.
 */
const NOTICE = 1 / 50;
const NOTICE_FOR_READERS = 1 / 500;
const READERS_MEMORY = 4;
const NOT_LOADING = Number.POSITIVE_INFINITY;

/** The leader's replication loop for one peer. */
export class Peer {
  member: Member;
  /** Probing sends no entries until the logs are found to agree. */
  mode: "probing" | "streaming" | "snapshot" = "probing";
  nextIndex: number;
  /** Known to be durable on the peer. */
  matchIndex = 0;
  acknowledgedRound = 0;
  /** 0 until the peer has said. */
  supportedVersion = 0;
  heardAt = Number.NEGATIVE_INFINITY;
  readonly progress = new Progress();
  /** When the read from disk that it is waiting for began; infinite when there is none. */
  loadingSince = NOT_LOADING;
  /** When it is next told of a commit, or an observer of new entries, if nothing goes to it before then. */
  noticeAt = Number.POSITIVE_INFINITY;
  /** It has relayed commands that are logged by this index, and must hear at once of each commit until then. */
  awaitedIndex = 0;
  /** As it last reported. */
  isStateless = false;
  wantedIndex = 0;
  /** Set in snapshot mode, and beside the stream of entries for a peer that wants a snapshot. */
  transfer: Transfer | undefined;
  /** How many different snapshots it has been sent, whole or not. */
  snapshotsBegun = 0;
  #lastSnapshot: SnapshotInfo | undefined;
  readonly #core: Core;
  readonly #pacing: Pacing;
  #sentRound = 0;
  #sentCommitIndex = 0;
  #readAt = Number.NEGATIVE_INFINITY;
  #probeDue = true;
  #backoffUntil = Number.NEGATIVE_INFINITY;
  #inFlight: { readonly lastIndex: number; readonly bytes: number }[] = [];
  #inFlightBytes = 0;

  constructor(core: Core, pacing: Pacing, member: Member) {
    this.#core = core;
    this.#pacing = pacing;
    this.member = member;
    this.nextIndex = core.log.lastIndex + 1;
  }

  /** Whether it can get no further until the leader has read from its own disk. */
  get needsLeadersDisk(): boolean {
    return this.#loading || this.mode === "snapshot";
  }

  /** Sends whatever is due. If the peer `needsRound`, it gets a heartbeat unless something else has carried the round. */
  flush(needsRound: boolean): void {
    const isWaiting = this.#sentCommitIndex < this.awaitedIndex;
    // No write waits for an observer, so its entries gather until a message is due anyway.
    const gathers = this.#isObserver && !isWaiting && !this.#isDue(needsRound);
    if (this.mode === "streaming" && !gathers) this.#stream();
    if (this.mode === "streaming") this.#offerIfWanted();
    if (this.transfer) this.#continueTransfer(this.transfer);
    if (this.#isDue(needsRound) || (isWaiting && this.#lacksCommit)) this.#sendAppend([]);
    else if (this.#lacksCommit || (gathers && this.#canStream)) this.#planNotice();
  }

  /** Its reads wait until it has applied that far, so it is told of the commit first. */
  sendReadIndex(id: number, index: number): void {
    this.#readAt = this.#core.now;
    if (this.#isObserver && this.mode === "streaming") this.#stream();
    if (this.#lacksCommit) this.#sendAppend([]);
    this.#core.send(this.member.node, { type: "readReply", id, index });
  }

  receiveAccepted(reply: Accepted): void {
    const core = this.#core;
    // Older releases take their own commits to be the leader's too, even after a fork.
    if (reply.acceptedIndex > core.log.lastIndex) {
      core.announce({ type: "disagreement", node: this.member.node });
      return;
    }
    this.#heard(reply.round);
    this.supportedVersion = reply.supportedVersion;
    this.isStateless = reply.stateless === true;
    this.wantedIndex = reply.wantedIndex ?? 0;
    if (reply.receiving) {
      this.progress.bytesArrived(core.now);
      // The chunk is on its way, and a repeat would only queue behind it.
      if (this.transfer?.unanswered) this.transfer.sendAt = core.now + this.transfer.patienceMs;
    }
    if (reply.durableIndex > this.matchIndex) {
      this.matchIndex = reply.durableIndex;
      this.progress.entriesStored(core.now);
      // A sync is what makes room on a busy follower, so waiting any longer would only leave its disk idle.
      this.#backoffUntil = Number.NEGATIVE_INFINITY;
    } else if (reply.busy) {
      this.#backoffUntil = core.now + core.settings.backoffMs;
    }
    while (this.#inFlight[0] && this.#inFlight[0].lastIndex <= this.matchIndex) {
      this.#inFlightBytes -= this.#inFlight.shift()?.bytes ?? 0;
    }

    const nextIndex = Math.max(reply.acceptedIndex, this.matchIndex) + 1;
    if (this.mode === "streaming" && !reply.busy) this.nextIndex = Math.max(this.nextIndex, nextIndex);
    else if (nextIndex > core.log.base.index) this.#enter("streaming", nextIndex);
  }

  receiveRejected({ rejectedIndex, hintIndex, hintTerm, round }: Rejected): void {
    const { log } = this.#core;
    const isNewest = round > this.acknowledgedRound;
    this.#heard(round);
    if (this.mode === "snapshot") return;
    if (this.mode === "probing" && rejectedIndex !== this.#previousIndex()) return;
    if (rejectedIndex <= this.matchIndex) {
      if (!isNewest) return;
      const text = "has lost entries that it acknowledged; was its storage put back from a copy?";
      this.#core.announce({ type: "warning", node: this.member.node, text });
      this.matchIndex = 0;
    }

    const candidate = log.lastIndexWithin({ index: Math.min(hintIndex, rejectedIndex - 1), term: hintTerm });
    const previousIndex = Math.max(candidate, this.matchIndex);
    if (previousIndex >= log.base.index || !log.snapshot) {
      this.#enter("probing", previousIndex + 1);
      this.#probeDue = true;
    } else {
      this.#beginTransfer(log.snapshot);
    }
  }

  receiveChunkReply({ snapshotIndex, nextChunk }: ChunkReply): void {
    const { transfer } = this;
    this.#heard(0);
    // Answering a repeated reply too would double the chunks in flight each time.
    if (transfer?.snapshot.index !== snapshotIndex || nextChunk === transfer.nextChunk) return;
    if (nextChunk > transfer.nextChunk) this.progress.chunkStored(this.#core.now, snapshotIndex, nextChunk);
    transfer.nextChunk = nextChunk;
    transfer.sendAt = this.#core.now;
    transfer.unanswered = false;
  }

  /** What was in flight may be lost. */
  linkFailed(): void {
    this.progress.linkFailed();
    this.#enter("probing", this.matchIndex > 0 ? this.matchIndex + 1 : this.nextIndex);
    // Whatever answers next may be another release.
    this.supportedVersion = 0;
  }

  entriesLoaded(entries: readonly Entry[]): void {
    const { log, settings } = this.#core;
    this.loadingSince = NOT_LOADING;
    const wanted = this.mode === "streaming" && entries[0]?.index === this.nextIndex && this.nextIndex > log.base.index;
    if (wanted && log.holds(entries)) this.#sendAppend(entries.slice(0, settings.maxEntriesPerAppend));
  }

  chunkLoaded(snapshot: SnapshotInfo, number: number, data: Buffer | undefined): void {
    this.loadingSince = NOT_LOADING;
    if (!data || this.transfer?.snapshot !== snapshot || this.transfer.nextChunk !== number) return;
    this.#core.send(this.member.node, { type: "chunk", snapshot, number, data });
  }

  get #loading(): boolean {
    return this.loadingSince !== NOT_LOADING;
  }

  get #lacksCommit(): boolean {
    return this.mode === "streaming" && this.#sentCommitIndex < Math.min(this.#core.commitIndex, this.nextIndex - 1);
  }

  get #isObserver(): boolean {
    const { observers, next } = this.#core.log.configuration;
    return observers !== undefined && !next && observers.some(({ node }) => node === this.member.node);
  }

  get #canStream(): boolean {
    const { log, settings } = this.#core;
    const hasRoom = this.#inFlightBytes < settings.maxInFlightBytes && !this.#loading;
    return this.mode === "streaming" && this.nextIndex <= log.lastIndex && hasRoom;
  }

  #isDue(needsRound: boolean): boolean {
    return this.#probeDue || this.#core.now >= this.noticeAt || (needsRound && this.#sentRound < this.#pacing.round);
  }

  #planNotice(): void {
    const { now, settings } = this.#core;
    const hasReaders = now - this.#readAt < READERS_MEMORY * settings.electionTimeoutMs;
    const delayMs = settings.electionTimeoutMs * (hasReaders ? NOTICE_FOR_READERS : NOTICE);
    this.noticeAt = Math.min(this.noticeAt, now + delayMs);
  }

  #heard(round: number): void {
    this.heardAt = this.#core.now;
    this.acknowledgedRound = Math.max(this.acknowledgedRound, round);
  }

  #enter(mode: Peer["mode"], nextIndex: number): void {
    this.mode = mode;
    this.nextIndex = nextIndex;
    this.transfer = undefined;
    this.#inFlight = [];
    this.#inFlightBytes = 0;
  }

  #stream(): void {
    const { log, settings, now } = this.#core;
    if (this.nextIndex <= log.base.index) {
      this.#enter("probing", this.nextIndex);
      this.#probeDue = true;
      return;
    }
    if (now < this.#backoffUntil) return;
    // While both disks are busy, new entries would only wait there instead, so they gather here into one message.
    const areBusy = this.#inFlight.length > 0 && this.#core.writingSince < now && !this.#isObserver;
    if (areBusy && this.#sentRound === this.#pacing.round) return;
    while (this.#canStream) {
      const firstIndex = this.nextIndex;
      const lastIndex = firstIndex + settings.maxEntriesPerAppend - 1;
      if (firstIndex >= log.firstCachedIndex) {
        this.#sendAppend(log.cached(firstIndex, lastIndex, settings.maxAppendBytes));
      } else {
        this.loadingSince = now;
        const to = this.member.node;
        const lastUncached = Math.min(lastIndex, log.firstCachedIndex - 1);
        this.#core.request({ type: "loadEntries", to, firstIndex, lastIndex: lastUncached });
      }
    }
  }

  /** Entries go on meanwhile, as a majority may need this peer. */
  #offerIfWanted(): void {
    const { snapshot } = this.#core.log;
    if (this.wantedIndex === 0 || !snapshot || snapshot.index < this.wantedIndex) this.transfer = undefined;
    else if (this.transfer?.snapshot !== snapshot) this.#offer(snapshot);
  }

  #beginTransfer(snapshot: SnapshotInfo): void {
    this.#enter("snapshot", snapshot.index + 1);
    this.#offer(snapshot);
  }

  #offer(snapshot: SnapshotInfo): void {
    const { now, settings } = this.#core;
    this.transfer = { snapshot, nextChunk: 0, sendAt: now, unanswered: false, patienceMs: settings.electionTimeoutMs };
    if (snapshot !== this.#lastSnapshot) this.snapshotsBegun++;
    this.#lastSnapshot = snapshot;
  }

  #continueTransfer(transfer: Transfer): void {
    const { log, settings, now, sharableIndex } = this.#core;
    if (log.snapshot && log.snapshot !== transfer.snapshot) {
      this.#beginTransfer(log.snapshot);
    } else if (now >= transfer.sendAt && !this.#loading && transfer.snapshot.index <= sharableIndex) {
      this.loadingSince = now;
      if (transfer.unanswered) {
        transfer.patienceMs = Math.min(2 * transfer.patienceMs, MAX_CHUNK_PATIENCE * settings.electionTimeoutMs);
      }
      transfer.unanswered = true;
      transfer.sendAt = now + transfer.patienceMs;
      const { snapshot, nextChunk } = transfer;
      this.#core.request({ type: "loadChunk", to: this.member.node, snapshot, number: nextChunk });
    }
  }

  /** Probing at the base finds out whether a snapshot is needed, and spends none on a peer that is down. */
  #previousIndex(): number {
    return Math.max(this.nextIndex - 1, this.#core.log.base.index);
  }

  #sendAppend(entries: readonly Entry[]): void {
    const { log, commitIndex } = this.#core;
    const { round, clusterTime } = this.#pacing;
    const previousIndex = this.#previousIndex();
    const previousTerm = log.termAt(previousIndex);
    invariant(previousTerm !== undefined, "a leader sends only from its own log");
    const lineage = log.lineages.newest;
    this.#core.send(this.member.node, {
      type: "append",
      previousIndex,
      previousTerm,
      previousEpoch: epochAt(lineage, previousIndex),
      heldIndex: lineage.epochs.length > 0 ? this.matchIndex : 0,
      commitIndex,
      round,
      clusterTime,
      entries,
    });
    this.#sentRound = round;
    this.#probeDue = false;
    this.#sentCommitIndex = Math.min(commitIndex, previousIndex + entries.length);
    this.noticeAt = Number.POSITIVE_INFINITY;
    if (entries.length === 0) return;
    let bytes = 0;
    for (const entry of entries) bytes += entryBytes(entry);
    this.nextIndex += entries.length;
    this.#inFlight.push({ lastIndex: this.nextIndex - 1, bytes });
    this.#inFlightBytes += bytes;
  }
}
