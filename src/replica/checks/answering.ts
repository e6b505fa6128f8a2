import type { Answer, Poll } from "../../raft/messages.js";
import type { Applier } from "../applier.js";
import type { ReplicaOptions } from "../ports.js";
import { MAX_OPEN_POLLS } from "./polling.js";
import { Scan } from "./scan.js";

const NEVER = Number.POSITIVE_INFINITY;

/** The latest poll of the whole state that this member has heard of. */
export interface WholePoll {
  readonly poll: Poll;
  /** Set once the poll's index is reached. */
  scan?: Scan;
  log?: number;
  /** The state that it asks about was never here, or has since been given up. */
  isVoid: boolean;
  /** No leader asked, so nobody gets an answer. */
  readonly isOwn?: true;
}

/** One member's side of the comparison: it notes what its state is as it passes each index that it was asked about. */
export class Answering {
  /** `reached` must be called when this entry has been applied, and before the next is. */
  nextIndex = NEVER;
  whole: WholePoll | undefined;
  readonly #applier: Applier;
  readonly #options: ReplicaOptions;
  readonly #onAnswer: (answer: Answer) => void;
  #waiting: Poll[] = [];
  /** The latest polls of the digests that were answered from the present state. */
  #answered: Poll[] = [];

  constructor(applier: Applier, options: ReplicaOptions, onAnswer: (answer: Answer) => void) {
    this.#applier = applier;
    this.#options = options;
    this.#onAnswer = onAnswer;
  }

  get deadline(): number {
    return this.whole?.scan?.resumeAt ?? NEVER;
  }

  get isScanning(): boolean {
    return this.deadline < NEVER;
  }

  /** Undefined unless the answer was from the present state. A finding about any other is out of date. */
  answeredPoll(id: number): Poll | undefined {
    const { whole } = this;
    if (whole?.poll.id !== id) return this.#answered.findLast((poll) => poll.id === id);
    return whole.isVoid || whole.scan?.checksum === undefined ? undefined : whole.poll;
  }

  ask(poll: Poll): void {
    if (poll.scope === "digests") {
      if (this.#waiting.at(-1)?.id !== poll.id && this.#waiting.push(poll) > MAX_OPEN_POLLS) this.#waiting.shift();
    } else if (this.whole?.poll.id === poll.id) {
      this.#answerWhole(this.whole);
    } else {
      this.whole?.scan?.abort();
      this.whole = { poll, isVoid: false };
    }
    this.reached();
  }

  /** With nobody to compare with, a scan still finds rot. */
  scanAlone(): void {
    this.whole = { poll: { id: 0, index: this.#applier.appliedIndex, scope: "whole" }, isVoid: false, isOwn: true };
    this.reached();
  }

  reached(): void {
    const { appliedIndex, restoring, isHalted } = this.#applier;
    const { stateMachine, release, onEvent } = this.#options;
    const isAt = ({ index }: Poll): boolean => index === appliedIndex && !restoring && !isHalted;
    const due = this.#waiting.filter(isAt);
    this.#waiting = this.#waiting.filter(({ index }) => index > appliedIndex);
    this.nextIndex = Math.min(...this.#waiting.map(({ index }) => index));
    const { whole } = this;
    if (whole && !whole.scan && !whole.isVoid) {
      if (isAt(whole.poll)) {
        Object.assign(whole, { scan: new Scan(stateMachine.records(), appliedIndex), log: stateMachine.digests.log });
        if (whole.poll.scope === "verify") onEvent({ type: "verifying" });
      } else if (whole.poll.index <= appliedIndex) whole.isVoid = true;
      else this.nextIndex = Math.min(this.nextIndex, whole.poll.index);
    }
    for (const poll of due) {
      if (this.#answered.push(poll) > MAX_OPEN_POLLS) this.#answered.shift();
      this.#onAnswer({ id: poll.id, ...stateMachine.digests, release });
    }
  }

  /** Returns whether a scan has just ended. */
  stepScan(now: number): boolean {
    const { whole } = this;
    if (!whole?.scan || now < whole.scan.resumeAt) return false;
    whole.scan.step(this.#options.clock, this.#applier.appliedIndex);
    this.#answerWhole(whole);
    return whole.scan.checksum !== undefined;
  }

  /** The present state is being given up. A scan that a person is waiting for goes on, as it shows what was wrong. */
  disown(): void {
    this.#answered = [];
    const { whole } = this;
    if (!whole?.scan) return;
    whole.isVoid = true;
    if (whole.poll.scope !== "verify") whole.scan.abort();
  }

  #answerWhole({ poll, scan, log = 0, isVoid, isOwn }: WholePoll): void {
    if (isOwn) return;
    const { release, stateMachine } = this.#options;
    // Rot needs no witnesses, and would only make the others doubt themselves.
    if (isVoid || stateMachine.rottenPaths.length > 0)
      this.#onAnswer({ id: poll.id, log, state: 0, release, declined: true });
    else if (scan?.checksum !== undefined) this.#onAnswer({ id: poll.id, log, state: scan.checksum, release });
  }
}
