import type { NodeId } from "../../raft/types.js";

interface Move {
  readonly from: string;
  readonly to: string;
}

export interface MovesHost {
  /** As the membership has them. */
  recorded(node: NodeId): string | undefined;
  answersAt(node: NodeId, addresses: string): Promise<boolean>;
  onMove(node: NodeId, move: Move): void;
}

/**
 * Members that have moved, until the membership says so. Changing it takes a leader, and electing one may take the vote
 * of the member that moved, so the others must find it first. It tells them where it is whenever it calls.
 */
export class Moves {
  readonly #host: MovesHost;
  readonly #moves = new Map<NodeId, Move>();
  readonly #checking = new Set<NodeId>();

  constructor(host: MovesHost) {
    this.#host = host;
  }

  addressesOf(node: NodeId): string | undefined {
    const recorded = this.#host.recorded(node);
    const move = this.#moves.get(node);
    return move && move.from === recorded ? `${move.to},${recorded}` : recorded;
  }

  /** A member that still answers where it is recorded has not moved: its operator has put a proxy there. */
  async noteCall(node: NodeId, announced: string): Promise<void> {
    const from = this.#host.recorded(node);
    if (this.#checking.has(node)) return;
    this.#checking.add(node);
    const hasMoved = from !== undefined && from !== announced && !(await this.#host.answersAt(node, from));
    this.#checking.delete(node);
    this.#moves.delete(node);
    if (!hasMoved) return;
    const move = { from, to: announced };
    this.#moves.set(node, move);
    this.#host.onMove(node, move);
  }

  forgetOutdated(): void {
    for (const [node, { from }] of this.#moves) if (from !== this.#host.recorded(node)) this.#moves.delete(node);
  }
}
