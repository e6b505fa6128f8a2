import { extended } from "../../protocol/generated/messages.js";
import type { Call } from "../../rpc/caller.js";
import { failedOutcome } from "../../state/outcomes.js";
import { Failure } from "../../tree/failure.js";
import type { Uses } from "../parts.js";
import { type RedirectParts, redirect } from "./redirect.js";

type Parts = RedirectParts & Uses<"stateMachine" | "clock">;

/** Long enough for a leader to hear from every member that is up. */
const PATIENCE_MS = 1000;
const POLL_MS = 10;

export const HOW_VERSIONS_RISE =
  "it moves up by itself once every member has been upgraded and is running, and none sets holdStateMachineVersion";

interface Waiter {
  readonly call: Call;
  readonly proceed: () => void;
  patientUntil: number;
  /**
   * The log's last index when its patience ran out. It waits until that is applied, in case an entry raises the
   * version.
   */
  lastIndex?: number;
}

function asOutcome(explanation: string): Buffer {
  return failedOutcome(new Failure("invalid", explanation), { reason: extended.Outcome.Reason.VERSION_TOO_LOW });
}

/**
 * Holds back calls that need a newer state machine version. The cluster may be about to reach it, as just after an
 * upgrade, so they wait a moment before they are refused.
 */
export class VersionGate {
  readonly #parts: Parts;
  readonly #version: number;
  readonly #refuse: (explanation: string) => Buffer;
  #waiters: Waiter[] = [];

  constructor(parts: Parts, version: number, refuse: (explanation: string) => Buffer = asOutcome) {
    this.#refuse = refuse;
    this.#parts = parts;
    this.#version = version;
  }

  /** Keeps the order of the calls. */
  pass(call: Call, proceed: () => void): void {
    const { clock, replica } = this.#parts;
    if (this.#waiters.length === 0 && this.#isOpen) proceed();
    else if (!replica.isLeader) redirect(this.#parts, call);
    else if (this.#waiters.push({ call, proceed, patientUntil: clock.now() + PATIENCE_MS }) === 1) this.#pollSoon();
  }

  get #isOpen(): boolean {
    return this.#parts.stateMachine.state.version >= this.#version;
  }

  #pollSoon(): void {
    this.#parts.clock.inBackground(POLL_MS, () => {
      const { lastIndex, appliedIndex } = this.#parts.replica.status();
      this.#waiters = this.#waiters.filter((waiter) => !this.#settle(waiter, lastIndex, appliedIndex));
      if (this.#waiters.length > 0) this.#pollSoon();
    });
  }

  /** Returns whether its wait is over. */
  #settle(waiter: Waiter, lastIndex: number, appliedIndex: number): boolean {
    const { clock, replica } = this.#parts;
    const { call } = waiter;
    if (call.caller.closed) return true;
    if (!replica.isServing) waiter.patientUntil = clock.now() + PATIENCE_MS;
    if (clock.now() >= waiter.patientUntil) waiter.lastIndex ??= lastIndex;
    if (!replica.isLeader) redirect(this.#parts, call);
    else if (this.#isOpen) waiter.proceed();
    else if (appliedIndex >= (waiter.lastIndex ?? Number.POSITIVE_INFINITY)) call.reply(this.#refusal());
    else return false;
    return true;
  }

  #refusal(): Buffer {
    const running = this.#parts.stateMachine.state.version;
    const problem = `this call needs state machine version ${this.#version}, and the cluster runs version ${running}`;
    return this.#refuse(`${problem}; ${HOW_VERSIONS_RISE}`);
  }
}
