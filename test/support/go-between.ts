import { onTestFinished } from "vitest";
import { RpcStatus } from "../../src/protocol/services.js";
import type { Call } from "../../src/rpc/caller.js";
import { RpcServer } from "../../src/rpc/rpc-server.js";
import { openConnection } from "./wire.js";

/** A server that passes calls on to a real one, as `intercept` sees fit. Returns its address. */
export async function goBetween(upstream: string, intercept: (call: Call, forward: () => Promise<() => void>) => void) {
  let connecting: ReturnType<typeof openConnection> | undefined;
  const request = async ({ service, opcode, body }: Call) => {
    connecting ??= openConnection(upstream);
    return (await connecting).request(service, opcode, body);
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
  const server = new RpcServer({ maxSockets: 100, tls: undefined, dispatch, onRefusal: () => {} });
  const { port } = await server.listen({ host: "127.0.0.1", port: 0 });
  onTestFinished(() => server.close());
  return `127.0.0.1:${port}`;
}

/** Offers services 1 and 3 alone, as a C++ LogCabin does. */
export function classicServer(upstream: string) {
  return goBetween(upstream, async (call, forward) => {
    if (call.service === 1 || call.service === 3) (await forward())();
    else call.reject(RpcStatus.invalidService);
  });
}
