// The limits on what is under way at once, made small.
import { expect, test, vi } from "vitest";
import { freePort } from "../../src/testing/free-port.js";
import { expectProblem, ownGateway, sharedGateway, untilOpen } from "./support.js";

vi.mock("../../src/gateway/limits.js", async (original) => ({
  ...(await original<object>()),
  MAX_STREAMS: 3,
  MAX_LOCK_WAITERS: 1,
  MAX_WALKS: 1,
  MAX_UNREAD_EVENT_BYTES: 1000,
  MAX_TOTAL_BODY_BYTES: 1000,
  MAX_UNREAD_ANSWER_BYTES: 1.5 * 2 ** 20,
}));

const shared = sharedGateway();
const { api } = shared;

test("waits that one change wakes take turns to read a subtree", async () => {
  const waits = [1, 2, 3].map(() =>
    api.get("/v1/directories/woken?recursive&waitMs=300000", { "if-none-match": '"0"' }),
  );
  await untilOpen([api], "waiting_reads", 3);
  await shared.client.write("/woken/file", "x", { parents: true });
  for (const wait of waits) expect((await wait).json.files).toMatchObject([{ path: "/woken/file" }]);
  await untilOpen([api], "waiting_reads", 0);
});

test("a stream or a wait past their one limit is refused until another ends", async () => {
  const [{ response }] = [await api.watch("a"), await api.watch("a?initial")];
  api.connect().socket.write("GET /v1/files/a?waitMs=300000 HTTP/1.1\r\nHost: localhost\r\n\r\n");
  await untilOpen([api], "waiting_reads", 1);
  await expectProblem(api.get("/v1/files/b?waitMs=1"), 413, "LimitError", /limit of 3 streams and waits/);
  const refusal = api.get("/v1/watch/b");
  await expectProblem(refusal, 413, "LimitError", /limit of 3 streams/);
  expect((await refusal).headers["retry-after"]).toBe("1");
  const resuming = await api.get("/v1/watch/b", { "last-event-id": "1" });
  expect([resuming.status, resuming.text]).toEqual([200, expect.stringMatching(/^retry: .*event: problem/s)]);
  response.destroy();
  await expect.poll(async () => (await api.open("GET", "/v1/watch/b")).destroy().statusCode).toBe(200);
});

test("a wait for a lock past the limit is refused, and the earlier one is served", async () => {
  const lock = await shared.client.lock("/lock");
  const wait = async () => api.post(`/v1/locks/lock?waitMs=60000&lease=${(await shared.client.grantLease(60_000)).id}`);
  const first = wait();
  await expect.poll(() => shared.client.list("/lock")).toHaveLength(2);
  await expectProblem(wait(), 413, "LimitError", /limit of 1 /);
  await lock.release();
  expect((await first).status).toBe(200);
});

test("bodies that are still arriving count toward the total, until their callers leave", async () => {
  const { socket } = api.connect();
  socket.write(`PUT /v1/files/slow HTTP/1.1\r\nHost: localhost\r\nContent-Length: 900\r\n\r\n${"x".repeat(800)}`);
  const status = async () => (await api.put("/v1/files/quick", "x".repeat(201))).status;
  // A round trip on another connection, so that the slow body is not the one that is refused.
  await api.get("/v1/files/quick");
  await expect.poll(status).toBe(413);
  socket.destroy();
  await expect.poll(status).toBe(200);
  expect(await shared.client.stat("/slow")).toBeUndefined();
});

test("a body that waits for a leader still counts after its caller has left", async () => {
  const stranded = await ownGateway(`127.0.0.1:${await freePort()}`, { clientOptions: { timeoutMs: 0 } });
  const { socket } = stranded.connect();
  socket.write(`PUT /v1/files/a HTTP/1.1\r\nHost: localhost\r\nContent-Length: 900\r\n\r\n${"x".repeat(900)}`);
  await stranded.get("/healthz");
  socket.destroy();
  await stranded.get("/healthz");
  await expectProblem(stranded.put("/v1/files/b", "x".repeat(200)), 413, "LimitError", /request bodies/);
});

test("a stream is cut when readers have left too much unread", async () => {
  const response = await (await ownGateway(shared.cluster.addresses)).open("GET", "/v1/watch/large");
  await shared.client.write("/large", "x".repeat(1 << 20));
  await expect(response.toArray()).rejects.toThrow("aborted");
});

test("a reader that leaves answers unread is cut off to make room for one that reads", async () => {
  await shared.client.write("/megabyte", Buffer.alloc(2 ** 20));
  const { socket } = api.connect();
  const request = "GET /v1/files/megabyte HTTP/1.1\r\nHost: localhost\r\n\r\n";
  // Far more than the kernel's buffers hold.
  socket.pause().write(request.repeat(200));
  const isCutOff = async () => {
    expect((await api.get("/v1/files/megabyte")).text).toHaveLength(2 ** 20);
    // A paused socket learns of its end only by writing.
    socket.write("\r\n");
    return socket.destroyed;
  };
  await expect.poll(isCutOff).toBe(true);
});
