import { isVoter } from "../../raft/configuration.js";
import type { Core } from "../../raft/core.js";
import type { Leader } from "../../raft/leader.js";
import type { Answer, Comparison, Finding, Poll, Scope } from "../../raft/messages.js";
import type { NodeId } from "../../raft/types.js";
import { agree, type Hearing, judge } from "./judgement.js";

/** Of the digests. A member that is more than this many behind is compared once it has caught up. */
export const MAX_OPEN_POLLS = 128;
/** In election timeouts: how long a live member's scan is waited for, before a difference is called a dispute. */
const SCAN_PATIENCE = 120;

interface OpenPoll extends Hearing {
  readonly poll: Poll;
  readonly openedAt: number;
  readonly answers: Map<NodeId, Answer>;
  /** Those that have answered or declined. */
  readonly heardFrom: Set<NodeId>;
  isRipe: boolean;
}

/** The latest of each kind about one member. They are repeated with every poll, as any message may be lost. */
type Findings = Partial<Record<"digests" | "whole", Finding>>;

interface OwnMember {
  ask(poll: Poll): void;
  heed(finding: Finding): void;
  /** No voter has contradicted this server up to here, although too few have answered to agree with it. */
  unopposedAt(index: number): void;
}

function isAgainst({ outcome }: Finding): boolean {
  return outcome === "wrong" || outcome === "forked";
}

/** When the deciding voter lags, each finding against a member comes after later polls have been called disputed. */
function replaces(next: Finding, latest: Finding): boolean {
  if (isAgainst(next) && latest.outcome === "disputed") return true;
  if (isAgainst(latest) && next.outcome === "disputed") return next.id > latest.id + MAX_OPEN_POLLS;
  return next.id > latest.id || (next.id === latest.id && next.outcome !== latest.outcome);
}

/** One leader's side of the comparison: it asks every member, itself too, and tells each what it has found. */
export class Polling {
  readonly leader: Leader;
  readonly #core: Core;
  readonly #own: OwnMember;
  readonly #recent: OpenPoll[] = [];
  #whole: OpenPoll | undefined;
  readonly #findings = new Map<NodeId, Findings>();
  /** The peers that have been sent the latest polls and findings. */
  readonly #told = new Set<NodeId>();
  /** It starts at a random number, so that an answer to another leader is not taken for one to this. */
  #lastId: number;
  /** The borrowed states that a whole poll has been asked for, and whether that poll is still to be opened. */
  readonly #borrowed = new Map<NodeId, number>();
  #isConfirmationDue = false;

  constructor(leader: Leader, core: Core, own: OwnMember) {
    this.leader = leader;
    this.#core = core;
    this.#own = own;
    this.#lastId = Math.floor(core.options.random() * 2 ** 50);
  }

  get isComparingWhole(): boolean {
    return this.#whole?.isRipe === false;
  }

  /** Some member has a borrowed state, and every voter is there to confirm it. */
  get isConfirmationDue(): boolean {
    return this.#isConfirmationDue;
  }

  /** No follower has been told of a later commit, and the next append brings it this, so none can have passed it. */
  open(scope: Scope): Poll {
    const poll = { id: ++this.#lastId, index: this.#core.commitIndex, scope };
    const opened = { poll, openedAt: this.#core.now, answers: new Map(), heardFrom: new Set<NodeId>(), isRipe: false };
    if (scope !== "digests") [this.#whole, this.#isConfirmationDue] = [opened, false];
    else if (this.#recent.push(opened) > MAX_OPEN_POLLS) this.#recent.shift();
    this.#told.clear();
    this.#own.ask(poll);
    return poll;
  }

  /** What the next append to this peer should carry. */
  newsFor(node: NodeId): Comparison | undefined {
    if (this.#told.has(node)) return undefined;
    this.#told.add(node);
    const unanswered = [this.#recent.at(-1), this.isComparingWhole ? this.#whole : undefined].filter(
      (open) => open?.heardFrom.has(node) === false,
    );
    const polls = unanswered.map((open) => (open as OpenPoll).poll);
    return { polls, answers: [], findings: Object.values(this.#findings.get(node) ?? {}) };
  }

  /** `agreedIndex` is how far the member's log is known to be this leader's. */
  receive(node: NodeId, answer: Answer, agreedIndex: number): void {
    const open =
      this.#whole?.poll.id === answer.id ? this.#whole : this.#recent.findLast(({ poll }) => poll.id === answer.id);
    if (!open || open.poll.index > agreedIndex) return;
    open.heardFrom.add(node);
    if (!answer.declined) open.answers.set(node, answer);
    open.isRipe ||= [this.#core.self, ...this.leader.peers.keys()].every((each) => open.heardFrom.has(each));
    this.#judge(open);
  }

  /** Stops waiting for the members that have had their time. */
  ripen(): void {
    // As the others are asked again, so that one whose scan has come to nothing says so.
    if (this.#whole?.heardFrom.has(this.#core.self) === false) this.#own.ask(this.#whole.poll);
    for (const open of [...this.#recent, this.#whole]) {
      if (!open || open.isRipe || !this.#hasHadTime(open)) continue;
      open.isRipe = true;
      this.#judge(open);
    }
  }

  #hasHadTime({ poll, openedAt, heardFrom }: OpenPoll): boolean {
    const { now, settings, self, isStateless } = this.#core;
    const age = (now - openedAt) / settings.electionTimeoutMs;
    if (age < 1 || poll.scope === "digests" || age >= SCAN_PATIENCE) return age >= 1;
    const isScanning = [...this.leader.peers].some(
      ([node, peer]) =>
        !heardFrom.has(node) && !peer.isStateless && now - peer.heardAt < 2 * settings.electionTimeoutMs,
    );
    return !isScanning && (heardFrom.has(self) || isStateless);
  }

  #judge(open: OpenPoll): void {
    const { log, self } = this.#core;
    const { poll, answers, isRipe } = open;
    for (const [node, answer] of answers) {
      const outcome = judge(log.configuration, open, answer);
      if (outcome === "confirmed" && poll.scope === "digests") this.#askToConfirm(node, answer);
      if (outcome) this.#tell(node, poll, outcome);
      else if (node === self && isRipe && poll.scope === "digests" && !this.#isOpposedSince(open))
        this.#own.unopposedAt(poll.index);
    }
  }

  /** The digests came with the snapshot, so only the whole state can confirm it. */
  #askToConfirm(node: NodeId, { borrowedAt = 0 }: Answer): void {
    this.#isConfirmationDue ||= this.#borrowed.get(node) !== borrowedAt;
    this.#borrowed.set(node, borrowedAt);
  }

  #isOpposedSince(first: OpenPoll): boolean {
    const { log, self } = this.#core;
    return this.#recent.slice(this.#recent.indexOf(first)).some(({ answers }) => {
      const own = answers.get(self);
      return own && [...answers].some(([node, answer]) => !agree(own, answer) && isVoter(log.configuration, node));
    });
  }

  #tell(node: NodeId, { id, scope }: Poll, outcome: Finding["outcome"]): void {
    const findings = this.#findings.get(node) ?? {};
    const kind = scope === "digests" ? scope : "whole";
    const latest = findings[kind];
    if (latest && !replaces({ id, outcome }, latest)) return;
    findings[kind] = { id, outcome };
    this.#findings.set(node, findings);
    if (node === this.#core.self) this.#own.heed({ id, outcome });
    else if (outcome !== "agreed") this.#told.delete(node);
  }
}
