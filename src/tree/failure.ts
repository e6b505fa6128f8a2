export type FailureKind = "invalid" | "lookup" | "type" | "condition" | "limit" | "session" | "lease";

/** An operation's refusal. Returned, not thrown: refusals are ordinary, and a stack trace is costly. */
export class Failure {
  constructor(
    readonly kind: FailureKind,
    readonly message: string,
  ) {}
}

const MAX_QUOTED_BYTES = 512;

/** A path or value, held as a byte string, made fit for an error text. */
export function quote(bytes: string): string {
  const shown = Buffer.from(bytes.slice(0, MAX_QUOTED_BYTES), "latin1").toString();
  return JSON.stringify(bytes.length > MAX_QUOTED_BYTES ? `${shown}...` : shown);
}
