import type { NodeId } from "../../raft/types.js";

interface Move {
  readonly from: string;
  readonly to: string;
}

/** Where a member is said to be, and what the membership said at that time. */
interface Claim {
  readonly announced: string;
  readonly recorded: string | undefined;
}

interface MovesHost {
  /** The member's addresses, as the membership records them. */
  recorded(node: NodeId): string | undefined;
  answersAt(node: NodeId, addresses: string): Promise<boolean>;
  onMove(node: NodeId, move: Move): void;
}

/**
 * Tracks members that have moved to a new address, until the membership records it. Changing the membership takes a
 * leader, and electing one may take the vote of the member that moved. So the others must be able to find it first.
 * Each member announces its address whenever it calls. When too many have moved for any call to arrive, an
 * administrator reports where they are.
 */
export class Moves {
  readonly #host: MovesHost;
  readonly #moves = new Map<NodeId, Move>();
  /** What each member that is connected says of itself. */
  readonly #calls = new Map<NodeId, Claim>();
  /** What an administrator last said of each member. */
  readonly #reports = new Map<NodeId, Claim>();
  readonly #checking = new Set<NodeId>();

  constructor(host: MovesHost) {
    this.#host = host;
  }

  addressesOf(node: NodeId): string | undefined {
    const recorded = this.#host.recorded(node);
    const move = this.#moves.get(node);
    return move && move.from === recorded ? `${move.to},${recorded}` : recorded;
  }

  noteCall(node: NodeId, announced: string): void {
    this.#calls.set(node, { announced, recorded: this.#host.recorded(node) });
    void this.#check(node);
  }

  /** Resolves to whether the member answers, there or where it is recorded. */
  async noteReport(node: NodeId, to: string): Promise<boolean> {
    const from = this.#host.recorded(node);
    this.#reports.delete(node);
    if (from === undefined) return false;
    const report = { announced: to, recorded: from };
    this.#reports.set(node, report);
    if (from === to || (await this.#host.answersAt(node, from))) return true;
    if (!(await this.#host.answersAt(node, to))) return false;
    if (this.#reports.get(node) === report && this.#moves.get(node)?.to !== to) this.#record(node, { from, to });
    return true;
  }

  /** Where the member has moved to; or its recorded addresses, if it has called and is known to be there. */
  foundAt(node: NodeId): string | undefined {
    return this.#moves.get(node)?.to ?? (this.#checking.has(node) ? undefined : this.#calls.get(node)?.recorded);
  }

  /** Where a connected member is, for another server that cannot reach it. Behind a proxy, it is not found. */
  whereabouts(node: NodeId): string | undefined {
    const call = this.#calls.get(node);
    if (!call) return undefined;
    return this.#moves.get(node)?.to ?? (call.announced === call.recorded ? call.announced : undefined);
  }

  /** A member that is behind on the membership calls only those that it knows, so the others must hear of it from them. */
  noteHearsay(node: NodeId, to: string): void {
    const from = this.#host.recorded(node);
    const hasSaidItself = (this.#calls.get(node)?.announced ?? from) !== from;
    if (from === undefined || from === to || hasSaidItself || this.#moves.get(node)?.to === to) return;
    this.#record(node, { from, to });
  }

  noteHangUp(node: NodeId): void {
    this.#calls.delete(node);
  }

  /**
   * Checks again each member whose recorded address has changed. A membership change that is undone can put an old
   * address back, and a member that is still connected will not call to announce itself again.
   */
  followMembership(): void {
    for (const [node, { from }] of this.#moves) if (from !== this.#host.recorded(node)) this.#moves.delete(node);
    for (const [node, { announced, recorded }] of this.#calls) {
      if (recorded !== this.#host.recorded(node)) this.noteCall(node, announced);
    }
    for (const [node, { announced, recorded }] of [...this.#reports]) {
      if (recorded !== this.#host.recorded(node)) void this.noteReport(node, announced);
    }
  }

  #record(node: NodeId, move: Move): void {
    this.#moves.set(node, move);
    this.#host.onMove(node, move);
  }

  /** A member that still answers where it is recorded has not moved: its operator has put a proxy there. */
  async #check(node: NodeId): Promise<void> {
    const call = this.#calls.get(node);
    if (!call || this.#checking.has(node)) return;
    const { recorded: from, announced: to } = call;
    this.#checking.add(node);
    const hasMoved = from !== undefined && from !== to && !(await this.#host.answersAt(node, from));
    this.#checking.delete(node);
    this.#moves.delete(node);
    if (hasMoved) this.#record(node, { from, to });
    if (this.#calls.get(node) !== call) await this.#check(node);
  }
}
