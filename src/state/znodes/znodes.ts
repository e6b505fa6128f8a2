import type { Stat } from "../../protocol/zookeeper/records.js";
import type { Digest } from "../../tree/digest.js";

/** The owner of a session's lease. No identity has it, so our own clients can neither renew nor use that lease. */
export const ZOOKEEPER_OWNER = "(zookeeper)";

/** It lasts as long as the lease that has its id. */
export interface ZnodeSession {
  readonly id: number;
  /** The identity of the certificate that opened it; empty without TLS. */
  readonly owner: string;
  readonly passwordHash: string;
  /** Of the connection that has it now. The changes of any other are skipped. */
  ticket: number;
  /** Of that connection's latest change. */
  lastNumber: number;
}

export interface Result {
  readonly code: number;
  readonly path?: string;
  readonly stat?: Stat;
  /** Of a multi, one for each step. */
  readonly steps?: readonly Result[];
  /** For the log, when the code alone would leave the operator guessing. */
  readonly why?: string;
}

/** What an entry did, in order. Every member learns it by applying, so no reply is sent back or remembered. */
export type News =
  | { readonly kind: "event"; readonly type: number; readonly path: string; readonly acl: string }
  | { readonly kind: "result"; readonly ticket: number; readonly result: Result }
  /** The session is 0 if it was refused. */
  | { readonly kind: "connected"; readonly ticket: number; readonly session: number; readonly why?: string }
  /** The session has gone to another connection, or has ended with all its ephemerals. */
  | { readonly kind: "moved" | "ended"; readonly ticket: number; readonly session: number }
  /** `sessions` are those that were renewed. */
  | { readonly kind: "renewed"; readonly sender: number; readonly serial: number; readonly sessions: number[] };

/** The replicated state of ZooKeeper's protocol, beyond what is in the tree. */
export class Znodes {
  count = 0;
  /** Since the owner last emptied this. */
  news: News[] = [];
  readonly #sessions = new Map<number, ZnodeSession>();

  constructor(private readonly digest: Digest) {}

  get sessionCount(): number {
    return this.#sessions.size;
  }

  session(id: number): ZnodeSession | undefined {
    return this.#sessions.get(id);
  }

  add(session: ZnodeSession): void {
    this.#sessions.set(session.id, session);
    this.digest.number(session.id).text(session.owner).text(session.passwordHash).number(session.ticket);
  }

  /** For any lease that has gone. */
  end(id: number): void {
    const session = this.#sessions.get(id);
    if (!session) return;
    this.#sessions.delete(id);
    this.news.push({ kind: "ended", ticket: session.ticket, session: id });
  }

  copySessions(): ZnodeSession[] {
    return Array.from(this.#sessions.values(), (session) => ({ ...session }));
  }

  forgetSessions(): void {
    this.#sessions.clear();
  }
}
