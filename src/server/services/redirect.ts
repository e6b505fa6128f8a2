// NOT_LEADER: the one service error that LogCabin's clients know, and that makes them try again.
import { client } from "../../protocol/generated/messages.js";
import { RpcStatus } from "../../protocol/services.js";
import { encode } from "../../protocol/values.js";
import { voters } from "../../raft/configuration.js";
import type { Failure } from "../../replica/ports.js";
import type { Call } from "../../rpc/caller.js";
import type { Uses } from "../parts.js";

export type RedirectParts = Uses<"self" | "replica" | "peers" | "counters">;

const { NOT_LEADER } = client.ServiceError.Code;

const EXPLANATIONS: Readonly<Record<Failure, string | undefined>> = {
  notLeader: undefined,
  busy: "too many requests are waiting",
  unknown: "it lost its leadership with the request under way",
};

/** A server that has been removed soon stops hearing who leads, so it names all the members that it last knew. */
function hintOf({ replica, peers }: RedirectParts): string | undefined {
  const { leaderId, configuration } = replica;
  const leader = leaderId && peers.addressesOf(leaderId);
  if (leader || replica.isMember) return leader;
  const members = voters(configuration).map(({ addresses }) => addresses);
  return members.join(",") || undefined;
}

export function redirect(parts: RedirectParts, call: Call, failure: Failure = "notLeader"): void {
  if (failure === "busy") parts.counters.refusals.busy++;
  const stillLeader = parts.replica.isLeader || failure === "busy";
  const details = { leaderHint: hintOf(parts), stillLeader, notApplied: failure !== "unknown" };
  const body = encode(client.ServiceError, { errorCode: NOT_LEADER, error: EXPLANATIONS[failure], ...details });
  call.reply(body, RpcStatus.serviceError);
}

/** If this server holds the wrong cluster's data, tells the caller to try another. Returns whether it did. */
export function turnsAwayAsImpostor({ peers }: Uses<"peers">, call: Call): boolean {
  if (!peers.isImpostor) return false;
  const details = { error: peers.problem, notApplied: true };
  call.reply(encode(client.ServiceError, { errorCode: NOT_LEADER, ...details }), RpcStatus.serviceError);
  return true;
}
