// The checks that service 5's reads share, once they have been parsed.
import type { extended } from "../../protocol/generated/messages.js";
import type { Call } from "../../rpc/caller.js";
import { failedOutcome } from "../../state/outcomes.js";
import type { Failure } from "../../tree/failure.js";
import type { Uses } from "../parts.js";
import { checkPaths } from "./access.js";
import { deny } from "./deny.js";

const DECODED_PART_BYTES = 200;

/** For a read that is kept decoded while it waits. Each part then takes many times its bytes on the wire. */
export function holdDecoded(call: Call, { conditions, operations }: extended.Transaction.$Properties): void {
  call.hold(DECODED_PART_BYTES * ((conditions?.length ?? 0) + (operations?.length ?? 0)));
}

/** If the call is over a limit, or reaches outside the caller's subtrees, this answers it and returns false. */
export function passesChecks(
  parts: Uses<"counters" | "audit">,
  call: Call,
  targets: () => readonly { readonly path: Uint8Array }[],
  overLimit: Failure | undefined,
): boolean {
  if (overLimit) {
    call.reply(failedOutcome(overLimit));
    return false;
  }
  const denial = checkPaths(call.caller.identity, targets);
  if (denial) deny(parts, call, denial);
  return !denial;
}
