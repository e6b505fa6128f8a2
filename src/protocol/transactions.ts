// What the library and the state machine must agree on about transactions and lock queues.
import { extended } from "./generated/messages.js";

export const QUEUE_PREFIX = "lock-";
const TOKEN_DIGITS = 16;
const QUEUE_ENTRY = /^lock-(\d{16})$/;

export function isWrite({ kind }: extended.Operation.$Properties): boolean {
  return kind >= extended.Operation.Kind.WRITE;
}

/** Padded, so that names sort in the order of their tokens. */
export function queueEntryName(token: number): string {
  return QUEUE_PREFIX + String(token).padStart(TOKEN_DIGITS, "0");
}

/** Undefined for a name that is not an entry of a lock's queue. */
export function tokenOf(name: string): number | undefined {
  const digits = QUEUE_ENTRY.exec(name)?.[1];
  return digits === undefined ? undefined : Number(digits);
}
