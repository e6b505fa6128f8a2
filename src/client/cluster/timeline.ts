/** A stretch of the log that one leadership wrote. Its id is random, so it tells that log from any other. */
export interface Epoch {
  readonly start: number;
  readonly id: number;
}

/** What a server has shown of its committed log. */
export interface History {
  readonly clusterId: string;
  /** Oldest first. A server keeps only the latest. */
  readonly epochs: readonly Epoch[];
  /** The epochs are complete up to this revision. */
  readonly through: number;
}

/** Before state machine version 4, the whole log is in epoch 0. */
export const NO_EPOCHS: readonly Epoch[] = [{ start: 0, id: 0 }];

/**
 * How a server's log stands to what the client has seen. One that is "behind" agrees as far as it goes, which proves
 * nothing either way. One that has "forgotten" has had too many leaders since to tell.
 */
export type Verdict = "holds" | "behind" | "differs" | "forgotten";

function epochAt(epochs: readonly Epoch[], revision: number): number | undefined {
  for (let at = epochs.length - 1; at >= 0; at--) {
    const { start, id } = epochs[at] as Epoch;
    if (start <= revision) return id;
  }
  return undefined;
}

let timelineCount = 0;

/**
 * One cluster's log, as far as a client has seen it. Sessions, leases and revisions are all numbered by log index, so
 * they mean something else in another cluster, and in the same one once it has been rolled back.
 */
export class Timeline {
  /** Stands for this object in a key. */
  readonly number: number = ++timelineCount;
  readonly clusterId: string;
  /** The highest revision that any reply has shown. No stale read may be older. */
  revisionSeen = 0;
  #epochs = NO_EPOCHS;
  #isRolledBack = false;
  #repeated = { first: 1, last: 0 };

  constructor(clusterId: string) {
    this.clusterId = clusterId;
  }

  /** Whether the cluster is known to have reached state machine version 4. */
  get hasEpochs(): boolean {
    return Boolean(this.epochOf(this.revisionSeen));
  }

  /** For a server of this cluster. A revision and its epoch identify the whole log up to there. */
  judge({ epochs, through }: History): Verdict {
    const common = Math.min(this.revisionSeen, through);
    const [ours, theirs] = [epochAt(this.#epochs, common), epochAt(epochs, common)];
    if (this.revisionSeen === 0) return "holds";
    if (ours === undefined) return "behind";
    if (theirs === undefined) return through < this.revisionSeen ? "behind" : "forgotten";
    if (ours !== theirs) return "differs";
    return through < this.revisionSeen ? "behind" : "holds";
  }

  /** Whether the server, which is in this cluster, has lost what the client saw or can never show that it has not. */
  isLostOn(server: History): boolean {
    const verdict = this.judge(server);
    return verdict === "differs" || verdict === "forgotten";
  }

  /** Whether a lease or a revision of this timeline, which may be another client's, means the same on that server. */
  isValidOn(server: History): boolean {
    return !this.#isRolledBack && server.clusterId === this.clusterId && this.judge(server) !== "differs";
  }

  /** The server, on which this timeline is not lost, has answered at this revision. */
  extend(server: History, revision: number): void {
    if (revision <= this.revisionSeen) return;
    this.revisionSeen = revision;
    this.#epochs = server.epochs;
  }

  /** Ends this timeline, and returns the one that its cluster has gone on in. That has reached `revision`. */
  rollBack(server: History, revision: number): Timeline {
    this.#isRolledBack = true;
    const next = new Timeline(this.clusterId);
    const fork = server.epochs.find(({ start, id }) => epochAt(this.#epochs, start) !== id);
    // What a read gives from now on is left out, so that whoever is refused can always start afresh.
    if (fork) next.#repeated = { first: fork.start, last: Math.min(this.revisionSeen, revision - 1) };
    return next;
  }

  /** Whether the client knew this revision in a part of the log that has been rolled back. */
  isRepeated(revision: number): boolean {
    return revision >= this.#repeated.first && revision <= this.#repeated.last;
  }

  /** For a revision that the client has reached. Undefined if it is older than the epochs that servers keep. */
  epochOf(revision: number): number | undefined {
    return epochAt(this.#epochs, revision);
  }
}
