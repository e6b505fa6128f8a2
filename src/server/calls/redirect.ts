// NOT_LEADER: the one service error that LogCabin's clients know, and that makes them try again.
import { client } from "../../protocol/generated/messages.js";
import { RpcStatus } from "../../protocol/services.js";
import { encode } from "../../protocol/values.js";
import { voters } from "../../raft/configuration.js";
import type { Failure } from "../../replica/ports.js";
import type { Call } from "../../rpc/caller.js";
import type { Uses } from "../parts.js";

export type RedirectParts = Uses<"self" | "replica" | "peers" | "standing" | "counters">;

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
  if (turnsAway(parts, call, failure)) return;
  if (failure === "busy") parts.counters.refusals.busy++;
  const stillLeader = parts.replica.isLeader || failure === "busy";
  const details = { leaderHint: hintOf(parts), stillLeader, notApplied: failure !== "unknown" };
  const body = encode(client.ServiceError, { errorCode: NOT_LEADER, error: EXPLANATIONS[failure], ...details });
  call.reply(body, RpcStatus.serviceError);
}

/** Whether this server's data may be the wrong data. */
export function servesNobody({ peers, replica }: RedirectParts): boolean {
  return replica.past.isStopped || peers.refusals.isImpostor;
}

/**
 * If this server serves nobody, tells the caller to try another. Returns whether it did. It names no leader, since a
 * client stays loyal to a cluster whose servers still do.
 */
export function turnsAway(parts: RedirectParts, call: Call, failure: Failure = "notLeader"): boolean {
  if (!servesNobody(parts)) return false;
  const details = {
    error: parts.standing.stopped?.why ?? parts.peers.refusals.problem,
    notApplied: failure !== "unknown",
  };
  call.reply(encode(client.ServiceError, { errorCode: NOT_LEADER, ...details }), RpcStatus.serviceError);
  return true;
}
