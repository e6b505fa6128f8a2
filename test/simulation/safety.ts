import { decodeConfiguration, NO_CONFIGURATION } from "../../src/raft/configuration.js";
import type { Leader } from "../../src/raft/leader.js";
import type { RaftLog } from "../../src/raft/log.js";
import type { Message } from "../../src/raft/messages.js";
import type { Raft } from "../../src/raft/raft.js";
import {
  type Configuration,
  type Entry,
  EntryType,
  type LoggedConfiguration,
  type NodeId,
  type Position,
} from "../../src/raft/types.js";
import type { Disk } from "./disk.js";
import { type Origin, Reference, sameEntry } from "./reference.js";
import { Violation, type World } from "./world.js";

interface Sighting {
  readonly entry: Entry;
  readonly previousTerm: number;
  /** True time, within a turn of the leader's making it. */
  readonly seenAt: number;
}

/** The disks that take part in one history. */
type DisksOf = (safety: Safety) => ReadonlyMap<NodeId, Disk>;

/** What was last seen of one process. */
export interface Watermarks {
  commitIndex: number;
  leader: Leader | undefined;
  lastIndex: number;
  lastTerm: number;
}

/** Written apart from the product's own quorum arithmetic, which is under test. */
export function isMajorityOfEach({ members, next }: Configuration, counts: (node: NodeId) => boolean): boolean {
  return [members, next ?? members].every((half) => 2 * half.filter(({ node }) => counts(node)).length > half.length);
}

/** Raft's safety properties for one cluster, checked after every turn of every process. */
export class Safety {
  readonly reference: Reference;
  committedConfiguration: LoggedConfiguration;
  /** Those that any leader has ever logged. */
  readonly configurations: LoggedConfiguration[] = [];
  /** The fastest that any clock has run. */
  maxClockRate = 1;
  readonly #world: World;
  readonly #disks: DisksOf;
  readonly #leaders = new Map<number, NodeId>();
  readonly #votes = new Map<string, NodeId>();
  /** By index, then by term. */
  readonly #sightings = new Map<number, Map<number, Sighting>>();
  /** By index from the base: the term of the server that first took it for committed. */
  readonly #commitTerms: number[] = [0];
  /** The least, over committed entries, of cluster time minus the most that a clock could have shown. */
  #leastTimeLead = Number.POSITIVE_INFINITY;

  constructor(world: World, disks: DisksOf, origin?: Origin, reference = new Reference(origin)) {
    this.reference = reference;
    this.committedConfiguration = origin?.snapshot.configuration ?? NO_CONFIGURATION;
    if (origin) this.configurations.push(this.committedConfiguration);
    this.#world = world;
    this.#disks = disks;
  }

  /** The checks for another future of this moment, which copies of the disks would have. */
  fork(): Safety {
    const fork = new Safety(this.#world, this.#disks, undefined, this.reference.fork());
    fork.committedConfiguration = this.committedConfiguration;
    fork.configurations.push(...this.configurations);
    fork.maxClockRate = this.maxClockRate;
    for (const [term, node] of this.#leaders) fork.#leaders.set(term, node);
    for (const [ballot, node] of this.#votes) fork.#votes.set(ballot, node);
    for (const [index, byTerm] of this.#sightings) fork.#sightings.set(index, new Map(byTerm));
    fork.#commitTerms.push(...this.#commitTerms.slice(1));
    fork.#leastTimeLead = this.#leastTimeLead;
    return fork;
  }

  /** Logs match if an index and a term always name the same entry, after the same term. */
  seeEntries(previousTerm: number, entries: readonly Entry[]): void {
    let before = previousTerm;
    for (const entry of entries) {
      const byTerm = this.#sightings.get(entry.index) ?? new Map<number, Sighting>();
      this.#sightings.set(entry.index, byTerm);
      const known = byTerm.get(entry.term);
      if (!known) {
        byTerm.set(entry.term, { entry, previousTerm: before, seenAt: this.#world.now });
        if (entry.type === EntryType.configuration) this.configurations.push(decodeConfiguration(entry));
      } else if (!sameEntry(known.entry, entry) || known.previousTerm !== before) {
        throw new Violation("log matching", `two logs differ at or before entry ${entry.index} of term ${entry.term}`);
      }
      before = entry.term;
    }
  }

  seeMessage(from: NodeId, to: NodeId, { term, body }: Message): void {
    if (body.type === "append") this.seeEntries(body.previousTerm, body.entries);
    else if (body.type === "voteRequest" && !body.preVote) this.#seeVote(from, term, from);
    else if (body.type === "voteReply" && !body.preVote && body.granted) this.#seeVote(from, term, to);
  }

  observe({ core, leader }: Raft, marks: Watermarks): void {
    const { self, log, term, commitIndex } = core;
    if (leader && leader !== marks.leader) {
      this.#checkNewLeader(
        self,
        term,
        (index) => index < log.base.index || this.#isCommitted(index, log.termAt(index)),
      );
      marks.lastIndex = leader.firstIndex - 1;
    } else if (leader && marks.lastIndex >= log.base.index && log.termAt(marks.lastIndex) !== marks.lastTerm) {
      throw new Violation("leader append-only", `${self} dropped or replaced its entry ${marks.lastIndex}`);
    }
    if (leader && log.lastIndex > marks.lastIndex) {
      const made = log.cached(marks.lastIndex + 1, log.lastIndex, Number.POSITIVE_INFINITY);
      this.seeEntries(log.termAt(marks.lastIndex) ?? 0, made);
    }
    if (log.lastTerm !== marks.lastTerm) this.#checkConfiguration(self, log);
    marks.leader = leader;
    marks.lastIndex = log.lastIndex;
    marks.lastTerm = log.lastTerm;

    if (commitIndex < marks.commitIndex) throw new Violation("state machine safety", `${self} took back a commit`);
    marks.commitIndex = commitIndex;
    const known = this.reference.lastIndex;
    for (let index = known + 1; index <= commitIndex; index++) this.#commit(index, log.termAt(index) ?? 0, term);
    if (!this.#isCommitted(commitIndex, log.termAt(commitIndex))) {
      throw new Violation("state machine safety", `${self} takes another entry ${commitIndex} for committed`);
    }
    if (commitIndex > known) this.checkDurability();
  }

  /** Leader completeness, ahead of time: were every server to crash now, none could win without the last commit. */
  checkDurability(): void {
    const committed = this.reference.entryAt(this.reference.lastIndex);
    if (!committed) return;
    const disks = this.#disks(this);
    for (const [node, disk] of disks) {
      if (disk.holds(committed)) continue;
      const wouldVote = (voter: NodeId): boolean => {
        const last = disks.get(voter)?.last;
        return last !== undefined && !isNewer(last, disk.last);
      };
      if (isMajorityOfEach(disk.configuration, wouldVote)) {
        throw new Violation(
          "leader completeness",
          `${node} could be elected without committed entry ${committed.index}`,
        );
      }
    }
  }

  /** The configuration in force is the last in the log. A truncation, which could break that, changes the last term. */
  #checkConfiguration(node: NodeId, log: RaftLog): void {
    const { index } = log.configuration;
    if (index <= log.base.index) return;
    if (this.#sightings.get(index)?.get(log.termAt(index) ?? 0)?.entry.type !== EntryType.configuration) {
      throw new Violation("membership", `${node} follows configuration ${index}, which is not in its log`);
    }
  }

  #isCommitted(index: number, term: number | undefined): boolean {
    return index === 0 || (term !== undefined && this.reference.entryAt(index)?.term === term);
  }

  #seeVote(voter: NodeId, term: number, candidate: NodeId): void {
    const earlier = this.#votes.get(`${voter} ${term}`) ?? candidate;
    if (earlier !== candidate) {
      throw new Violation("election safety", `${voter} voted for ${earlier} and for ${candidate} in term ${term}`);
    }
    this.#votes.set(`${voter} ${term}`, candidate);
  }

  #checkNewLeader(node: NodeId, term: number, holdsCommitted: (index: number) => boolean): void {
    const earlier = this.#leaders.get(term);
    if (earlier) throw new Violation("election safety", `${earlier} and then ${node} won term ${term}`);
    this.#leaders.set(term, node);
    const index = this.reference.base.index + this.#commitTerms.findLastIndex((commitTerm) => commitTerm <= term);
    if (!holdsCommitted(index)) {
      throw new Violation("leader completeness", `${node} won term ${term} without committed entry ${index}`);
    }
  }

  #commit(index: number, term: number, commitTerm: number): void {
    const sighting = this.#sightings.get(index)?.get(term);
    if (!sighting || !this.#isCommitted(index - 1, sighting.previousTerm)) {
      throw new Violation("state machine safety", `entry ${index} of term ${term} does not extend what is committed`);
    }
    const { entry, seenAt } = sighting;
    const lead = entry.time - seenAt * this.maxClockRate;
    // Cluster time is rounded down to milliseconds, and an entry may be seen a turn after it was made.
    if (
      entry.time < (this.reference.entryAt(index - 1)?.time ?? 0) ||
      lead > this.#leastTimeLead + 1.01 + this.maxClockRate
    ) {
      throw new Violation("cluster time", `it went back, or outran every clock, by entry ${index}`);
    }
    this.#leastTimeLead = Math.min(this.#leastTimeLead, lead);
    if (entry.type === EntryType.configuration) this.committedConfiguration = decodeConfiguration(entry);
    this.#commitTerms.push(commitTerm);
    this.reference.commit(entry);
  }
}

function isNewer(a: Position, b: Position): boolean {
  return a.term > b.term || (a.term === b.term && a.index > b.index);
}
