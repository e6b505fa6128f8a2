import { once } from "node:events";
import net from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { MIB } from "../../src/protocol/limits.js";
import { EMPTY } from "../../src/protocol/values.js";
import { type Call, MAX_CALLS_IN_FLIGHT } from "../../src/rpc/caller.js";
import { Connection } from "../../src/rpc/connection.js";
import { dial } from "../../src/rpc/dial.js";
import { MAX_HELD_BYTES } from "../../src/rpc/rpc-server.js";
import { openConnection, openSocket, requestFrame, serveCalls } from "../support/wire.js";

test("replies find their calls in any order", async () => {
  const calls: Call[] = [];
  const { address } = await serveCalls((call) => {
    if (calls.unshift(call) === 3) for (const each of calls) each.reply(each.body);
  });
  const connection = await openConnection(address);
  const replies = await Promise.all(["a", "b", "c"].map((text) => connection.request(1, 1, Buffer.from(text))));
  expect(replies.map(({ body }) => String(body))).toEqual(["a", "b", "c"]);
});

test("too many calls in flight pause reading, the client is told that the server lives, and nothing is lost", async () => {
  let held: Call[] | undefined = [];
  const { address } = await serveCalls((call) => (held ? held.push(call) : call.reply(EMPTY)));
  const socket = await openSocket(address);
  const connection = new Connection(socket, 0);
  const total = 4 * MAX_CALLS_IN_FLIGHT;
  const replies = Promise.all(Array.from({ length: total }, () => connection.request(1, 1, Buffer.alloc(100))));
  const [unasked] = await once(socket, "data");
  expect(unasked.readBigUInt64BE(8)).toBe(2n ** 64n - 1n);
  expect(held.length).toBeLessThan(MAX_CALLS_IN_FLIGHT + 1000);
  const calls = held;
  held = undefined;
  for (const call of calls) call.reply(EMPTY);
  expect(await replies).toHaveLength(total);
});

test("large replies are built only as fast as the caller reads them", async () => {
  const calls: Call[] = [];
  let built = 0;
  const { address } = await serveCalls((call) => {
    calls.push(call);
    call.caller.whenWritable(() => call.reply(Buffer.alloc(MIB, ++built)));
  });
  const socket = (await openSocket(address)).pause();
  const connection = new Connection(socket, 0);
  const replies = Array.from({ length: 200 }, () => connection.request(1, 1, EMPTY).then(({ body }) => body[0]));
  await expect.poll(() => calls.length).toBe(200);
  expect(built).toBeLessThan(50);
  expect(calls[0].caller.messages.unsentBytes).toBeLessThan(3 * MIB);
  socket.resume();
  expect(await Promise.all(replies)).toEqual(replies.map((_, at) => at + 1));
});

test("connections past the limit are closed unless they are peers, and the others are served", async () => {
  const { address, refusals } = await serveCalls((call) => call.reply(EMPTY), 1);
  const first = await openConnection(address);
  await expect((await openConnection(address)).request(1, 1, EMPTY)).rejects.toThrow();
  expect((await (await openConnection(address)).request(4, 1, EMPTY)).status).toBe(0);
  expect([(await first.request(1, 1, EMPTY)).status, refusals]).toEqual([0, ["connections"]]);
});

test("when unfinished requests fill the shared buffers, their holders are closed and a modest caller is not", async () => {
  const { address, refusals } = await serveCalls((call) => call.reply(EMPTY));
  const modest = await openConnection(address);
  const unfinished = requestFrame(1n, 1, 1, Buffer.alloc(MIB)).subarray(0, -1);
  for (let count = 0; count < MAX_HELD_BYTES / MIB + 80; count++) (await openSocket(address)).write(unfinished);
  await expect.poll(() => refusals).toContain("memory");
  expect((await modest.request(1, 1, EMPTY)).status).toBe(0);
});

test("a server that falls silent is given up after a ping", async () => {
  const received: Buffer[] = [];
  const mute = net.createServer((socket) => socket.on("data", (chunk) => received.push(chunk)).on("error", () => {}));
  await once(mute.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void mute.close());
  const endpoint = { host: "127.0.0.1", ip: "127.0.0.1", port: (mute.address() as net.AddressInfo).port };
  const connection = new Connection(await dial(endpoint, { connectTimeoutMs: 30_000 }), 20);
  await expect(connection.request(1, 1, EMPTY)).rejects.toThrow("no answer to a ping within 20 ms");
  await expect.poll(() => Buffer.concat(received).subarray(-8).toString("hex")).toBe("ffffffffffffffff");
});

test("a caller whose large frame trickles in is told that the server lives", async () => {
  const socket = await openSocket((await serveCalls(() => {})).address);
  let answer: Buffer | undefined;
  socket.on("data", (chunk) => {
    answer = chunk;
  });
  socket.write(requestFrame(1n, 1, 1, Buffer.alloc(MIB)).subarray(0, MIB / 2));
  await expect.poll(() => socket.write(Buffer.of(0)) && answer?.readBigUInt64BE(8)).toBe(2n ** 64n - 1n);
});

test("a small call in flight counts all the bytes that it keeps alive, until its body is taken", async () => {
  const waiting: Call[] = [];
  const { address } = await serveCalls((call) => (call.opcode === 1 ? waiting.push(call) : call.release()));
  const beside = requestFrame(2n, 1, 2, Buffer.alloc(20_000));
  (await openSocket(address)).write(Buffer.concat([requestFrame(1n, 1, 1, Buffer.alloc(10)), beside]));
  await expect.poll(() => waiting[0]?.caller.heldBytes).toBeGreaterThan(20_000);
  const [call] = waiting;
  call.takeBody();
  await expect.poll(() => call.caller.heldBytes).toBeLessThan(1000);
  call.release();
  expect(call.caller.heldBytes).toBe(0);
});
