// Service 5's queries and commands: transactions, and leases.
import { CommandType, ExtendedOp, RpcStatus, Service } from "../../protocol/services.js";
import { isPresent } from "../../protocol/values.js";
import type { Call } from "../../rpc/caller.js";
import {
  checkCommandLimits,
  checkTransactionSize,
  parseExtendedCommand,
  parseExtendedQuery,
} from "../../state/admission.js";
import { runTransaction } from "../../state/transaction.js";
import type { Uses } from "../parts.js";
import { proposeCall } from "./propose.js";
import { whenReadable } from "./read-barrier.js";
import type { RedirectParts } from "./redirect.js";
import { holdDecoded, passesChecks, targetsOf } from "./request-checks.js";
import type { Route } from "./router.js";

type Parts = RedirectParts & Uses<"stateMachine" | "audit">;

function handleQuery(parts: Parts, call: Call): void {
  const transaction = parseExtendedQuery(call.body);
  if (!transaction) {
    call.reject(RpcStatus.invalidRequest);
  } else if (passesChecks(parts, call, () => targetsOf(transaction), checkTransactionSize(transaction))) {
    const owner = call.caller.identity?.owner ?? "";
    const { state } = parts.stateMachine;
    holdDecoded(call, transaction);
    whenReadable(parts, call, () => call.reply(runTransaction(state, transaction, owner, () => true)));
  }
}

function handleCommand(parts: Parts, call: Call): void {
  const request = parseExtendedCommand(call.body);
  if (!request) {
    call.reject(RpcStatus.invalidRequest);
    return;
  }
  if (!request.transaction) call.observer = parts.counters.tally("lease", "top");
  if (passesChecks(parts, call, () => targetsOf(request.transaction), checkCommandLimits(request))) {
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
      handle: (call) => handleQuery(parts, call),
    },
    {
      service,
      opcode: ExtendedOp.command,
      name: "transaction",
      statusPlace,
      needs: "write",
      handle: (call) => handleCommand(parts, call),
    },
  ];
}
