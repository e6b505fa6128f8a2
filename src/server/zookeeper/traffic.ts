import { nameOfCode, nameOfOp } from "../../protocol/zookeeper/codes.js";

/** What has gone through the port since the server started. */
export class Traffic {
  received = 0;
  sent = 0;
  answered = 0;
  leastLatencyMs = Number.POSITIVE_INFINITY;
  mostLatencyMs = 0;
  totalLatencyMs = 0;
  /** By opcode, and then by the reply's code. */
  readonly #counts = new Map<number, Map<number, number>>();

  /** The opcode must be one of a fixed set. */
  countReply(op: number, code: number, latencyMs: number): void {
    const counts = this.#counts.get(op) ?? new Map<number, number>();
    if (counts.size === 0) this.#counts.set(op, counts);
    counts.set(code, (counts.get(code) ?? 0) + 1);
    this.sent++;
    this.answered++;
    this.totalLatencyMs += latencyMs;
    this.leastLatencyMs = Math.min(this.leastLatencyMs, latencyMs);
    this.mostLatencyMs = Math.max(this.mostLatencyMs, latencyMs);
  }

  replyCounts(): { readonly operation: string; readonly status: string; readonly count: number }[] {
    return [...this.#counts].flatMap(([op, counts]) =>
      Array.from(counts, ([code, count]) => ({ operation: nameOfOp(op), status: nameOfCode(code), count })),
    );
  }
}
