import { MAX_SESSION_REPLY_BYTES, MIB } from "../../protocol/limits.js";
import type { Timeline } from "../cluster/timeline.js";

const MAX_COMMANDS = 4096;
const MAX_REQUEST_BYTES = 16 * MIB;
/**
 * Failures may fill this much of a session's room for replies. Large results may take half of the room, and the rest is
 * for small results and urgent commands.
 */
const MAX_FAILURE_BYTES = (MAX_SESSION_REPLY_BYTES * 3) / 8;

/** An error's text quotes this much of a path or a value, and a byte may take six to escape. */
const MAX_QUOTED_BYTES = 512;
const MAX_ESCAPED_BYTES = 6;
const WORDING_BYTES = 320;

/** The most bytes that a command's error text can take. It quotes two paths, or a condition's path and two values. */
export function failureBytes(longestPathBytes: number, hasContentsCondition: boolean): number {
  const path = Math.min(longestPathBytes, MAX_QUOTED_BYTES);
  return WORDING_BYTES + MAX_ESCAPED_BYTES * (hasContentsCondition ? path + 2 * MAX_QUOTED_BYTES : 2 * path);
}

/**
 * One session in one timeline, and the window of commands numbered in it. The cluster remembers every reply from the
 * oldest unanswered command on, and ends a session that holds too many, so the window closes before that could happen.
 */
export class Numbering {
  readonly clientId: number;
  readonly timeline: Timeline | undefined;
  readonly #unanswered = new Set<number>();
  /** For each command in the window, the most that its failure could take. */
  readonly #failureBytes = new Map<number, number>();
  #first = 1;
  #next = 1;
  #totalRequestBytes = 0;
  #totalFailureBytes = 0;

  constructor(clientId: number, timeline: Timeline | undefined) {
    this.clientId = clientId;
    this.timeline = timeline;
  }

  get hasRoom(): boolean {
    return (
      this.#next - this.#first < MAX_COMMANDS &&
      this.#totalRequestBytes < MAX_REQUEST_BYTES &&
      this.#totalFailureBytes < MAX_FAILURE_BYTES
    );
  }

  /** For the command that `add` is about to count. */
  nextNumbers(): { clientId: number; firstOutstandingRpc: number; rpcNumber: number } {
    return { clientId: this.clientId, firstOutstandingRpc: this.#first, rpcNumber: this.#next };
  }

  add(requestBytes: number, possibleFailureBytes: number): void {
    this.#unanswered.add(this.#next);
    this.#failureBytes.set(this.#next++, possibleFailureBytes);
    this.#totalRequestBytes += requestBytes;
    this.#totalFailureBytes += possibleFailureBytes;
  }

  settle(rpcNumber: number, requestBytes: number): void {
    this.#unanswered.delete(rpcNumber);
    this.#totalRequestBytes -= requestBytes;
    for (; this.#first < this.#next && !this.#unanswered.has(this.#first); this.#first++) {
      this.#totalFailureBytes -= this.#failureBytes.get(this.#first) ?? 0;
      this.#failureBytes.delete(this.#first);
    }
  }
}
