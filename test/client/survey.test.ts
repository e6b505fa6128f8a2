import { once } from "node:events";
import net from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { survey } from "../../src/client/cluster/survey.js";

test("a survey waits for a silent server no longer than the client's timeout", async () => {
  const silent = net.createServer((socket) => socket.on("error", () => {}).resume()).listen(0, "127.0.0.1");
  onTestFinished(() => void silent.close());
  await once(silent, "listening");
  const address = `127.0.0.1:${(silent.address() as net.AddressInfo).port}`;
  const { answers } = await survey(address, { timeoutMs: 200, heartbeatTimeoutMs: 0 });
  expect(answers.get(address)).toBe("no answer within 200 ms");
});
