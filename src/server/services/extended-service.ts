// Service 5's queries and commands.
import type { extended } from "../../protocol/generated/messages.js";
import { CommandType, ExtendedOp, RpcStatus, Service } from "../../protocol/services.js";
import { isPresent } from "../../protocol/values.js";
import type { Call } from "../../rpc/caller.js";
import {
  checkCommandLimits,
  checkTransactionSize,
  parseExtendedCommand,
  parseExtendedQuery,
} from "../../state/admission.js";
import { failedOutcome } from "../../state/outcomes.js";
import { runTransaction } from "../../state/transaction.js";
import type { Failure } from "../../tree/failure.js";
import type { Uses } from "../parts.js";
import { checkPaths } from "./access.js";
import { deny } from "./deny.js";
import { proposeCall } from "./propose.js";
import { whenReadable } from "./read-barrier.js";
import type { RedirectParts } from "./redirect.js";
import type { Route } from "./router.js";

export type Parts = RedirectParts & Uses<"stateMachine">;

export function targetsOf(transaction: extended.Transaction.$Properties | null | undefined): { path: Uint8Array }[] {
  return [...(transaction?.conditions ?? []), ...(transaction?.operations ?? [])];
}

/** Answers the call and returns false when it passes a limit or leaves the caller's subtrees. */
export function admits(
  parts: Parts,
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

function query(parts: Parts, call: Call): void {
  const transaction = parseExtendedQuery(call.body);
  if (!transaction) {
    call.reject(RpcStatus.invalidRequest);
  } else if (admits(parts, call, () => targetsOf(transaction), checkTransactionSize(transaction))) {
    const owner = call.caller.identity?.owner ?? "";
    const { state } = parts.stateMachine;
    whenReadable(parts, call, () => call.reply(runTransaction(state, transaction, owner, () => true)));
  }
}

function command(parts: Parts, call: Call): void {
  const request = parseExtendedCommand(call.body);
  if (!request) {
    call.reject(RpcStatus.invalidRequest);
    return;
  }
  if (!request.transaction) call.observer = parts.counters.tally("lease", "top");
  if (admits(parts, call, () => targetsOf(request.transaction), checkCommandLimits(request))) {
    // A renewal that waited behind a backlog of writes could come too late.
    proposeCall(parts, call, CommandType.extended, isPresent(request, "renewLease"));
  }
}

export function extendedRoutes(parts: Parts): Route[] {
  const service = Service.extended;
  const statusPlace = "top";
  return [
    {
      service,
      opcode: ExtendedOp.query,
      name: "read_transaction",
      statusPlace,
      needs: "read",
      handle: (call) => query(parts, call),
    },
    {
      service,
      opcode: ExtendedOp.command,
      name: "transaction",
      statusPlace,
      needs: "write",
      handle: (call) => command(parts, call),
    },
  ];
}
