import type { Holder } from "../../rpc/identity.js";

/** Who asked, and from where. */
export interface Actor {
  /** Undefined when TLS is off. */
  readonly identity: Holder | undefined;
  readonly address: string | undefined;
}

/** What was asked for. It must hold no file's contents. */
export interface Action {
  /** This and `outcome` are written unescaped, so they must never hold a caller's text. */
  readonly operation: string;
  readonly paths: readonly string[];
  readonly details?: object | undefined;
}

export interface AuditEvent extends Action {
  readonly revision?: number | undefined;
  readonly outcome: string;
}

export interface AuditTrail {
  readonly droppedLines: number;
  /** Never waits. The actor is undefined for what the cluster does by itself. */
  record(actor: Actor | undefined, event: AuditEvent): void;
}
