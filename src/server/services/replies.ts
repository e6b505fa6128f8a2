// The ways that services pass a call through the replica.
import protobuf from "protobufjs/minimal.js";
import { client } from "../../protocol/generated/messages.js";
import { KIB } from "../../protocol/limits.js";
import { RpcStatus } from "../../protocol/services.js";
import { encode, tryDecode } from "../../protocol/values.js";
import type { Failure } from "../../replica/ports.js";
import type { Call } from "../../rpc/caller.js";
import type { Context } from "../context.js";

const { NOT_LEADER, PERMISSION_DENIED } = client.ServiceError.Code;
/** Field 100, length-delimited, in the commands of both client services. */
const OWNER_TAG = (100 << 3) | 2;

const EXPLANATIONS: Readonly<Record<Failure, string | undefined>> = {
  notLeader: undefined,
  busy: "too many requests are waiting",
  unknown: "it lost its leadership with the request under way",
};

/** The one service error that LogCabin's clients know, and that makes them try again. */
export function redirect({ replica, counters }: Context, call: Call, failure: Failure = "notLeader"): void {
  const { raft } = replica;
  if (failure === "busy") counters.refusals.busy++;
  const leaderHint = raft.leaderId && raft.addressesOf(raft.leaderId);
  const stillLeader = raft.leader !== undefined;
  const details = { leaderHint, stillLeader, error: EXPLANATIONS[failure], notApplied: failure !== "unknown" };
  call.reply(encode(client.ServiceError, { errorCode: NOT_LEADER, ...details }), RpcStatus.serviceError);
}

/** Sends the caller on to other servers, with no hint. Returns whether it did. */
function turnsAwayAsImpostor({ peers }: Context, call: Call): boolean {
  if (!peers.isImpostor) return false;
  const details = { error: peers.problem, notApplied: true };
  call.reply(encode(client.ServiceError, { errorCode: NOT_LEADER, ...details }), RpcStatus.serviceError);
  return true;
}

export function deny({ counters }: Context, call: Call, error: string): void {
  counters.refusals.permission++;
  const body = encode(client.ServiceError, { errorCode: PERMISSION_DENIED, error, notApplied: true });
  call.reply(body, RpcStatus.serviceError);
}

/** Makes a handler that decodes its request first, and rejects one that is malformed. */
export function decoding<Request>(
  type: { decode(bytes: Uint8Array): Request },
  handle: (request: Request, call: Call) => void,
): (call: Call) => void {
  return (call) => {
    const request = tryDecode(type, call.body);
    if (request === undefined) call.reject(RpcStatus.invalidRequest);
    else handle(request, call);
  };
}

/** Runs `proceed` once the state is linearizable for this call, and the caller has room for a reply. */
export function afterBarrier(context: Context, call: Call, proceed: () => void): void {
  if (turnsAwayAsImpostor(context, call)) return;
  const { replica } = context;
  replica.read(call.body.length, (failure) => {
    if (failure) redirect(context, call, failure);
    else call.caller.whenWritable(() => (replica.applier.restoring ? redirect(context, call) : proceed()));
  });
}

/** Logs the request as it was received, with the caller's identity appended. */
export function proposeCall(context: Context, call: Call, type: number): void {
  if (turnsAwayAsImpostor(context, call)) return;
  const { caller, body } = call;
  const owner = caller.identity?.owner;
  const data = owner ? Buffer.concat([body, protobuf.Writer.create().uint32(OWNER_TAG).string(owner).finish()]) : body;
  context.replica.propose(type, data, (outcome) => {
    if (typeof outcome === "string") redirect(context, call, outcome);
    // Repeats of a command with a large reply could fill memory. The caller's next try finds the reply in its session.
    else if (outcome.length > KIB && caller.isFarBehind) redirect(context, call, "unknown");
    else call.reply(outcome);
  });
}
