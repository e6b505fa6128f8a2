import { client, extended } from "../../src/protocol/generated/messages.js";
import { ExtendedOp, RpcStatus, Service } from "../../src/protocol/services.js";
import { encode } from "../../src/protocol/values.js";
import type { Call, Caller } from "../../src/rpc/caller.js";
import { openConnection, serveCalls } from "./wire.js";

function withoutMembers(status: Buffer) {
  return encode(extended.ServerStatus, { ...extended.ServerStatus.decode(status), members: [] });
}

function withoutAddresses({ service, opcode }: Call, status: number, body: Buffer) {
  if (status === RpcStatus.serviceError) {
    return encode(client.ServiceError, { ...client.ServiceError.decode(body), leaderHint: undefined });
  }
  if (service !== Service.extended || opcode !== ExtendedOp.status) return body;
  return withoutMembers(body);
}

/**
 * A server that passes calls on to a real one, as `intercept` sees fit. It names no other server, so that clients find
 * no way around it. Returns its address.
 */
export async function goBetween(upstream: string, intercept: (call: Call, forward: () => Promise<() => void>) => void) {
  let connecting: ReturnType<typeof openConnection> | undefined;
  // A client that missed the notice of an epoch would take its next connection for a rollback.
  const followers = new Set<Caller>();
  const connect = async () => {
    const connection = await openConnection(upstream);
    connection.onNotice = (status) => {
      for (const caller of followers) if (!caller.closed) caller.sendNotice(withoutMembers(status));
    };
    return connection;
  };
  const request = async (call: Call) => {
    const { service, opcode, body } = call;
    if (service === Service.extended && opcode === ExtendedOp.status) followers.add(call.caller);
    connecting ??= connect();
    const reply = await (await connecting).request(service, opcode, body);
    return { ...reply, body: withoutAddresses(call, reply.status, reply.body) };
  };
  const dispatch = (call: Call) =>
    intercept(call, () =>
      request(call).then(
        ({ status, body }) =>
          () =>
            call.reply(body, status),
        () => () => call.caller.messages.close(),
      ),
    );
  return (await serveCalls(dispatch)).address;
}

/** Offers services 1 and 3 alone, as a C++ LogCabin does. */
export function classicServer(upstream: string) {
  return goBetween(upstream, async (call, forward) => {
    if (call.service === 1 || call.service === 3) (await forward())();
    else call.reject(RpcStatus.invalidService);
  });
}
