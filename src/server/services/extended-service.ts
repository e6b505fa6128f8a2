// Service 5's queries and commands, and a server's status and leadership.
import { client, extended } from "../../protocol/generated/messages.js";
import { CommandType, ExtendedOp, RpcStatus, Service } from "../../protocol/services.js";
import { encode, isPresent, toServerId, toWireId } from "../../protocol/values.js";
import { voters } from "../../raft/configuration.js";
import { serverIdOf } from "../../raft/types.js";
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
import type { Context } from "../context.js";
import { collectStatus } from "../monitoring/stats.js";
import { checkPaths } from "./access.js";
import { afterBarrier, decoding, deny, proposeCall, redirect } from "./replies.js";
import type { Route } from "./router.js";

/** Answers the call and returns false when it passes a limit or leaves the caller's subtrees. */
function admits(
  context: Context,
  call: Call,
  transaction: extended.Transaction.$Properties | null | undefined,
  overLimit: Failure | undefined,
): boolean {
  if (overLimit) {
    call.reply(failedOutcome(overLimit));
    return false;
  }
  const { conditions, operations } = transaction ?? {};
  const denial = checkPaths(call.caller.identity, () => [...(conditions ?? []), ...(operations ?? [])]);
  if (denial) deny(context, call, denial);
  return !denial;
}

function query(context: Context, call: Call): void {
  const transaction = parseExtendedQuery(call.body);
  if (!transaction) {
    call.reject(RpcStatus.invalidRequest);
  } else if (admits(context, call, transaction, checkTransactionSize(transaction))) {
    const owner = call.caller.identity?.owner ?? "";
    const { state } = context.stateMachine;
    afterBarrier(context, call, () => call.reply(runTransaction(state, transaction, owner, () => true)));
  }
}

function command(context: Context, call: Call): void {
  const request = parseExtendedCommand(call.body);
  if (!request) {
    call.reject(RpcStatus.invalidRequest);
    return;
  }
  if (!request.transaction) call.observer = context.counters.tally("lease", "top");
  if (admits(context, call, request.transaction, checkCommandLimits(request))) {
    proposeCall(context, call, CommandType.extended);
  }
}

async function transfer({ replica, leadership, self }: Context, request: extended.Transfer): Promise<Buffer> {
  const id = isPresent(request, "serverId") ? toServerId(request.serverId) : undefined;
  const members = voters(replica.raft.core.log.configuration);
  const target = members.find(({ node }) => serverIdOf(node) === id)?.node;
  if (id !== undefined && !target) {
    const ids = members.map(({ node }) => serverIdOf(node)).join(", ");
    return encode(extended.Transfer, { error: `server ${id} is not a member; the members are ${ids}` });
  }
  const staying = target === self || (!target && request.repeated);
  const successor = staying ? self : await leadership.handOver(target);
  if (successor && successor === (target ?? successor)) {
    return encode(extended.Transfer, { serverId: toWireId(serverIdOf(successor)) });
  }
  const subject = id === undefined ? "no other member took over" : `server ${id} did not take over`;
  return encode(extended.Transfer, { error: `${subject}; it must be up and caught up, so check \`logcabin status\`` });
}

export function extendedRoutes(context: Context): Route[] {
  const service = Service.extended;
  const statusPlace = "top";
  const status = decoding(client.Empty, (_, call) =>
    call.caller.whenWritable(() => call.reply(encode(extended.ServerStatus, collectStatus(context)))),
  );
  const handOver = decoding(extended.Transfer, (request, call) => {
    if (context.replica.isServing) transfer(context, request).then((reply) => call.reply(reply));
    else redirect(context, call);
  });
  return [
    {
      service,
      opcode: ExtendedOp.query,
      name: "read_transaction",
      statusPlace,
      needs: "read",
      handle: (call) => query(context, call),
    },
    {
      service,
      opcode: ExtendedOp.command,
      name: "transaction",
      statusPlace,
      needs: "write",
      handle: (call) => command(context, call),
    },
    { service, opcode: ExtendedOp.status, name: "status", needs: "connect", handle: status },
    { service, opcode: ExtendedOp.transfer, name: "transfer", needs: "administer", handle: handOver },
  ];
}
