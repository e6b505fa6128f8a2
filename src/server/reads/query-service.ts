// The reads of both client services: LogCabin's own, and transactions that only read.
import { client, extended } from "../../protocol/generated/messages.js";
import { ClientOp, ExtendedOp, RpcStatus, Service } from "../../protocol/services.js";
import { isWrite } from "../../protocol/transactions.js";
import { tryDecode } from "../../protocol/values.js";
import { answerQuery } from "../../state/classic-calls.js";
import { runTransaction } from "../../state/transaction.js";
import { checkTransactionSize, targetsOf } from "../../state/transaction-shape.js";
import { checkPaths } from "../calls/access.js";
import { deny } from "../calls/deny.js";
import { whenReadable } from "../calls/read-barrier.js";
import type { RedirectParts } from "../calls/redirect.js";
import { holdDecoded, passesChecks } from "../calls/request-checks.js";
import type { Route } from "../calls/router.js";
import type { Uses } from "../parts.js";

type Parts = RedirectParts & Uses<"stateMachine" | "audit">;

function classicHandler(parts: Parts): Route["handle"] {
  const { counters, stateMachine } = parts;
  const [reads, lists] = [counters.tally("read", "nested"), counters.tally("list_directory", "nested")];
  return (call) => {
    const request = tryDecode(client.Query, call.body)?.tree;
    if (!request || !request.read === !request.listDirectory) return call.reject(RpcStatus.invalidRequest);
    call.observer = request.read ? reads : lists;
    const denial = checkPaths(call.caller.identity, () => [request.read, request.listDirectory, request.condition]);
    if (denial) return deny(parts, call, denial);
    whenReadable(parts, call, () =>
      call.reply(answerQuery(stateMachine.state.tree, request, call.caller.usesOurLibrary)),
    );
  };
}

function transactionHandler(parts: Parts): Route["handle"] {
  return (call) => {
    const transaction = tryDecode(extended.Transaction, call.body);
    if (!transaction || transaction.operations.some(isWrite)) return call.reject(RpcStatus.invalidRequest);
    if (!passesChecks(parts, call, () => targetsOf(transaction), checkTransactionSize(transaction))) return;
    const owner = call.caller.identity?.owner ?? "";
    const { state } = parts.stateMachine;
    holdDecoded(call, transaction);
    whenReadable(parts, call, () => call.reply(runTransaction(state, transaction, owner, () => true)));
  };
}

export function queryRoutes(parts: Parts): Route[] {
  return [
    { service: Service.client, opcode: ClientOp.query, name: "query", needs: "read", handle: classicHandler(parts) },
    {
      service: Service.extended,
      opcode: ExtendedOp.query,
      name: "read_transaction",
      statusPlace: "top",
      needs: "read",
      handle: transactionHandler(parts),
    },
  ];
}
