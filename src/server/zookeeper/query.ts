import { KIB } from "../../protocol/limits.js";
import type { JuteWriter } from "../../protocol/zookeeper/jute.js";
import type { Tree } from "../../tree/tree.js";
import type { Credentials } from "./credentials.js";
import type { Watcher, Watches } from "./watches.js";

/** A connection's turn ends once it has been sent this much. A slow query counts as this. */
export const SLOW_QUERY_BYTES = 256 * KIB;

export interface Asker {
  readonly tree: Tree;
  readonly session: number;
  readonly credentials: Credentials;
  readonly watches: Watches;
  readonly watcher: Watcher;
  /** Records that the certificate does not reach this path, and returns the code for that. */
  deny(path: string, reason: string): number;
  /** Logs why, and returns the code. */
  refuse(code: number, why: string): number;
}

/** A request that needs no entry in the log. */
export interface Query {
  /** It may take long, however small its reply. */
  readonly isSlow?: true;
  /** About how large its reply would be now, if it can be large. */
  cost?(asker: Asker): number;
  /** It calls `reply` once, after any events of its own, and then writes the reply's body. */
  answer(asker: Asker, reply: (code: number) => JuteWriter): void;
}

export function bareReply(code: number): Query {
  return { answer: (_, reply) => void reply(code) };
}
