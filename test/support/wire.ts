import { once } from "node:events";
import net from "node:net";
import { onTestFinished } from "vitest";
import { SYSTEM_CLOCK } from "../../src/platform/clock.js";
import type { Call } from "../../src/rpc/caller.js";
import { Connection } from "../../src/rpc/connection.js";
import { Listeners } from "../../src/rpc/listeners.js";
import { RpcServer } from "../../src/rpc/rpc-server.js";

export async function serveCalls(dispatch: (call: Call) => void, maxSockets = 1000) {
  const refusals: string[] = [];
  const server = new RpcServer({ clock: SYSTEM_CLOCK, maxSockets, dispatch, onRefusal: (kind) => refusals.push(kind) });
  const listeners = new Listeners();
  const { port } = await listeners.listen({ host: "127.0.0.1", port: 0 }, server, undefined);
  onTestFinished(() => {
    listeners.close();
    server.close();
  });
  return { address: `127.0.0.1:${port}`, refusals };
}

export async function openSocket(address: string) {
  const [host, port] = address.split(":");
  const socket = net.connect({ host, port: Number(port), noDelay: true });
  onTestFinished(() => void socket.destroy());
  await once(socket, "connect");
  return socket.on("error", () => {});
}

/** For requests that the library would not send. */
export async function openConnection(address: string) {
  return new Connection(await openSocket(address), 0);
}

export function frame(id: bigint, payload: Uint8Array) {
  const header = Buffer.from([0xda, 0xf4, 0, 1, ...Array(12).fill(0)]);
  header.writeUInt32BE(payload.length, 4);
  header.writeBigUInt64BE(id, 8);
  return Buffer.concat([header, payload]);
}

export function requestFrame(id: bigint, service: number, opcode: number, body: Uint8Array) {
  return frame(id, Buffer.concat([Buffer.from([1, 0, service, 1, 0, opcode]), body]));
}
