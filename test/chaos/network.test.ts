import { once } from "node:events";
import net from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { peer } from "../../src/protocol/generated/messages.js";
import { ClientOp, PeerOp, Service } from "../../src/protocol/services.js";
import { EMPTY, encode } from "../../src/protocol/values.js";
import { openSocket, requestFrame } from "../support/wire.js";
import { CLIENTS, Network } from "./network.js";

function helloFrom(serverId: string) {
  return requestFrame(1n, Service.peer, PeerOp.hello, encode(peer.Hello, { serverId, storageId: "storage" }));
}

test("a barrier holds back one caller's bytes in one direction, until it is lifted", async () => {
  const arrived: Buffer[] = [];
  const echo = net.createServer((socket) => {
    socket.on("error", () => {}).on("data", (chunk) => arrived.push(chunk) && socket.write(chunk));
  });
  await once(echo.listen(0, "127.0.0.1"), "listening");
  const network = new Network();
  onTestFinished(() => {
    network.close();
    echo.close();
  });
  const proxy = await network.addProxy("1", (echo.address() as net.AddressInfo).port);
  const call = async (request: Buffer) => {
    const socket = await openSocket(proxy);
    const answers: Buffer[] = [];
    socket.on("data", (chunk) => answers.push(chunk)).write(request);
    return {
      sent: () => Buffer.concat(arrived).includes(request),
      answered: () => Buffer.concat(answers).equals(request),
    };
  };

  const lifts = [network.raise((from) => from === "2"), network.raise((_, to) => to === CLIENTS)];
  const muted = await call(helloFrom("2"));
  const deafened = await call(requestFrame(1n, Service.client, ClientOp.getServerInfo, EMPTY));
  await expect.poll(deafened.sent).toBe(true);
  await expect.poll((await call(helloFrom("3"))).answered).toBe(true);
  expect([muted.sent(), deafened.answered()]).toEqual([false, false]);

  for (const lift of lifts) lift();
  await expect.poll(() => [muted.answered(), deafened.answered()]).toEqual([true, true]);
});
