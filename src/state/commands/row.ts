// What the table must say of each kind of command.
import type { client } from "../../protocol/generated/messages.js";
import type { Failure } from "../../tree/failure.js";
import type { Session } from "../sessions.js";
import type { State } from "../state.js";

export interface Target {
  readonly path: Uint8Array;
}

/** Who a command is from. It is the same for every kind, and in every wire format. */
export interface Sender {
  /** Undefined for the commands that open and close a session, and for those that members relay. */
  readonly numbers: client.ExactlyOnce.$Properties | undefined;
  /** The identity of the caller's certificate; empty without TLS. The server adds this and the next two. */
  readonly owner: string;
  /** Only for a row that `namesSender`. */
  readonly ownerName?: string;
  readonly byAdministrator: boolean;
  /** False in the one format whose replies leave out a lease's time to live. */
  readonly expectsTtl: boolean;
}

/** It must hold no file's contents, and no caller's text but the paths. */
export interface AuditLine {
  readonly operation: string;
  readonly targets: readonly Target[];
  readonly details?: object;
  /** `routine` is recorded only when it is denied. `indirect` is recorded with the paths that it turned out to change. */
  readonly manner?: "routine" | "indirect";
  /** For a command that stands for two. This line comes first, if the command changed the tree. */
  readonly firstStep?: AuditLine;
}

export interface Row<Body> {
  /** The body's message in an envelope. Undefined for LogCabin's own kinds, which come only in its format. */
  readonly message: { decode(bytes: Uint8Array): Body } | undefined;
  /** The state machine version that brought it. */
  readonly firstVersion: number;
  /** `replicate` is for what members relay. No caller can send such a command. */
  readonly needs: "write" | "administer" | "replicate";
  /** Its label in metrics. */
  readonly metric: string;
  /** It enters the log ahead of the commands that are waiting. */
  readonly isUrgent?: true;
  /** The cluster time by which it must be logged. While that is far off, it may be held back a moment, to share a sync. */
  neededBy?(state: State, body: Body): number;
  /** It acts otherwise for an administrator, so the log must say when one sent it. */
  readonly heedsAdministrator?: true;
  /** It keeps the subject of the caller's certificate, so the log must hold that. */
  readonly namesSender?: true;
  /** For rules that its message cannot express. A body that breaks them is rejected as malformed. */
  isWellFormed?(body: Body): boolean;
  /** All that it reads or changes. The caller's certificate must reach each. */
  paths(body: Body): readonly Target[];
  /** Refuses what would cost too much, before it enters the log. This sees no state, so a repeat is refused alike. */
  checkCost(body: Body): Failure | undefined;
  /** The effect. It runs once, on every server, and returns the encoded reply. */
  apply(state: State, body: Body, sender: Sender, session: Session | undefined): Buffer;
  /** Without `withReads`, it names only the paths that it would change. */
  audit(body: Body, withReads: boolean): AuditLine;
}
