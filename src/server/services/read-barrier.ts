import type { Call } from "../../rpc/caller.js";
import { type RedirectParts, redirect, turnsAwayAsImpostor } from "./redirect.js";

/** Runs `proceed` once the state is linearizable for this call, and the caller has room for a reply. */
export function afterBarrier(parts: RedirectParts, call: Call, proceed: () => void): void {
  if (turnsAwayAsImpostor(parts, call)) return;
  const { replica } = parts;
  replica.read(call.body.length, (failure) => {
    if (failure) redirect(parts, call, failure);
    else call.caller.whenWritable(() => (replica.isRestoring ? redirect(parts, call) : proceed()));
  });
}
