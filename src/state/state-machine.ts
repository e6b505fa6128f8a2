import { stored } from "../protocol/generated/messages.js";
import { DEFAULT_MAX_TREE_BYTES } from "../protocol/limits.js";
import { CommandType } from "../protocol/services.js";
import { EMPTY, encode, isPresent, toNumber } from "../protocol/values.js";
import { applyCommand, formatOfEntry } from "./commands/dispatch.js";
import { History } from "./history.js";
import { endDueLeases } from "./lease-ending.js";
import { NOBODY } from "./leases.js";
import { SnapshotReader } from "./snapshot-reader.js";
import { writeSnapshot } from "./snapshot-writer.js";
import { DIGEST_VERSION, LINEAGE_VERSION, State, SUPPORTED_VERSION, UnsupportedVersionError } from "./state.js";
import { Watches } from "./watches.js";
import type { News } from "./znodes/znodes.js";

/** While there are leases, cluster time reaches the log this often, so that restarts of every server lose little of it. */
const TIME_STAMP_PERIOD_MS = 1000;

export interface LoggedCommand {
  readonly index: number;
  readonly time: number;
  readonly type: number;
  readonly data: Buffer;
}

/** Applies the log. The same entries give the same state and the same replies on every server. */
export class TreeStateMachine {
  readonly supportedVersion = SUPPORTED_VERSION;
  readonly state = new State();
  readonly watches = new Watches(this.state);
  /** Hears of an entry once all of it has been applied. */
  onZnodeNews: ((news: readonly News[]) => void) | undefined;
  readonly #wantedMaxTreeBytes: number;

  /** The size limit takes effect through the log, when this server leads. */
  constructor(maxTreeBytes: number = DEFAULT_MAX_TREE_BYTES) {
    this.#wantedMaxTreeBytes = maxTreeBytes;
  }

  get keepsLineage(): boolean {
    return this.state.version >= LINEAGE_VERSION;
  }

  get bytes(): number {
    return this.state.tree.bytes + this.state.history.bytes;
  }

  get digests(): { log: number; state: number } {
    return { log: this.state.logDigest.sum, state: this.state.digest.sum };
  }

  get rottenPaths(): readonly string[] {
    return this.state.rottenPaths;
  }

  apply({ index, time, type, data }: LoggedCommand): Buffer {
    const { state } = this;
    const { tree } = state;
    const hasDigests = state.version >= DIGEST_VERSION;
    if (hasDigests) state.logDigest.number(time).number(type).bytes(data);
    state.sessions.advanceTime(state.time, time);
    state.time = time;
    tree.revision = index;
    const format = formatOfEntry(type);
    const reply = format ? applyCommand(state, format, data) : EMPTY;
    if (type === CommandType.housekeeping) this.#keepHouse(stored.Housekeeping.decode(data));
    const { changes } = tree;
    if (changes.length > 0) {
      tree.changes = [];
      state.history.add(changes);
      this.watches.notify(changes);
    }
    tree.keepUp();
    if (!hasDigests) state.digest.sum = 0;
    const { news } = state.znodes;
    if (news.length > 0) {
      state.znodes.news = [];
      this.onZnodeNews?.(news);
    }
    return reply;
  }

  snapshot(): IterableIterator<Buffer> {
    return writeSnapshot(this.state);
  }

  records(): IterableIterator<Buffer> {
    return writeSnapshot(this.state);
  }

  restore(): SnapshotReader {
    return new SnapshotReader(this.state);
  }

  clear(): void {
    this.state.clear();
  }

  choreDueAt(commonVersion: number): number {
    const { version, tree, leases, keys, time } = this.state;
    if (commonVersion > version || tree.maxBytes !== this.#wantedMaxTreeBytes) return 0;
    const lease = leases.nextToExpire;
    return lease ? Math.min(lease.deadline, time + TIME_STAMP_PERIOD_MS, keys.sweepAt) : keys.sweepAt;
  }

  chore(commonVersion: number): { type: number; data: Buffer } {
    const version = Math.max(commonVersion, this.state.version);
    const data = encode(stored.Housekeeping, { version, maxTreeBytes: this.#wantedMaxTreeBytes });
    return { type: CommandType.housekeeping, data };
  }

  /**
   * Makes this state the first of a new cluster. Clients may have seen later changes and renewals that are now lost, so
   * no watch can resume from before, and every lease keeps its files for a whole time to live. Nobody can renew or use
   * one, since its holder may have given up some of those files, such as a place in a lock's queue. Idempotency
   * keys stay, because the state holds the effects of just those transactions whose keys it holds.
   */
  startOver(revision: number): void {
    const { state } = this;
    state.tree.revision = revision;
    state.history = new History(revision);
    state.znodes.forgetSessions();
    for (const lease of state.leases.all()) {
      state.leases.put({ ...lease, owner: NOBODY, deadline: state.time + lease.ttl });
    }
  }

  #keepHouse(chore: stored.Housekeeping): void {
    const { state } = this;
    if (chore.version > SUPPORTED_VERSION) throw new UnsupportedVersionError(chore.version);
    state.version = Math.max(state.version, chore.version);
    if (isPresent(chore, "maxTreeBytes")) state.tree.maxBytes = toNumber(chore.maxTreeBytes);
    state.digest.number(state.version).number(state.tree.maxBytes);
    endDueLeases(state);
    state.keys.sweep(state.time);
  }
}
