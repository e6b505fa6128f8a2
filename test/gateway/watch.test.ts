import { expect, test } from "vitest";
import { ownCluster } from "../support/clusters.js";
import { directTest, exhaustHistory, expectProblem, ownGateway, proxyInFront, sharedGateway } from "./support.js";

const shared = sharedGateway();
const { api } = shared;

async function write(path: string, contents: string | Buffer = "x"): Promise<number> {
  return (await api.put(`/v1/files/${path}?parents`, contents)).json.revision;
}

function positionAt(revision: number) {
  return { id: String(revision), event: "position", data: JSON.stringify({ status: 200, revision, changes: [] }) };
}

test("a stream opens with its position, and has one unnamed event for each revision", async () => {
  const start = await write("one/before");
  const [all, single] = [await api.watch("one?recursive"), await api.watch("one/file")];
  expect(all.response.headers["content-type"]).toMatch(/^text\/event-stream/);
  expect(await all.nextBlock()).toEqual({ retry: "500", ...positionAt(start) });
  const operations = [
    { op: "write", path: "/one/other", contents: Buffer.of(0xff) },
    { op: "write", path: "/one/file", contents: "x" },
  ] as const;
  const { revision } = await shared.client.transaction({ operations });
  const changes = [
    { type: "write", path: "/one/other", contentsBase64: "/w==" },
    { type: "write", path: "/one/file", contents: "x" },
  ];
  expect(await all.next()).toEqual({ id: String(revision), data: JSON.stringify({ revision, changes }) });
  expect(JSON.parse((await single.next())?.data ?? "")).toEqual({ revision, changes: changes.slice(1) });
});

test("no name or value can forge an event", async () => {
  const forged = "\n\nid: 1\r\ndata: {}\r\revent: x\u2028\u0085\0";
  const name = proxyInFront === "nginx" ? forged.slice(0, -1) : forged;
  const stream = await api.watch("forged?recursive");
  const revision = await write(`forged/${encodeURIComponent(name)}`, forged);
  const { data = "", ...rest } = (await stream.next()) ?? {};
  expect([rest, /^[ -~]+$/.test(data)]).toEqual([{ id: String(revision) }, true]);
  expect(JSON.parse(data).changes.at(-1)).toEqual({ type: "write", path: `/forged/${name}`, contents: forged });
});

test("Last-Event-ID resumes on another gateway, and wins over ?after", async () => {
  const revisions = [await write("resumed"), await write("resumed"), await write("resumed")].map(String);
  const other = await ownGateway(shared.cluster.addresses);
  expect((await (await other.watch(`resumed?after=${revisions[0]}`)).next())?.id).toBe(revisions[1]);
  const stream = await other.watch(`resumed?after=${revisions[0]}`, { "last-event-id": revisions[1] });
  expect((await stream.next())?.id).toBe(revisions[2]);
  await expectProblem(
    api.get("/v1/watch/resumed?after=9000000000000000"),
    400,
    "InvalidArgumentError",
    /another cluster/,
  );
  await expectProblem(api.get(`/v1/watch/${"x".repeat(5000)}`), 413, "LimitError");
});

test("an idle stream gets keep-alives that carry a fresh position", async () => {
  const stream = await api.watch("idle");
  const revision = await write("elsewhere");
  await expect.poll(stream.nextBlock).toEqual({ comment: "keep-alive", ...positionAt(revision) });
});

test("a reader that stalls holds up no other, and then gets every event once", async () => {
  const [stalled, quick, clock] = [await api.watch("slow"), await api.watch("slow"), await api.watch("clock")];
  const revisions: string[] = [];
  for (let count = 0; count < 24; count++) {
    revisions.push(String(await write("slow", "x".repeat(1 << 20))));
    expect((await quick.next())?.id).toBe(revisions.at(-1));
  }
  // By the first keep-alive, the gateway has long let go of what it had fetched for the stalled one.
  while (!(await clock.nextBlock())?.comment);
  for (const revision of revisions) expect((await stalled.next())?.id).toBe(revision);
});

directTest("a reader that falls behind the history is told so, and its next try is a 410", async () => {
  const stream = await api.watch("ballast");
  await exhaustHistory(shared.client);
  await exhaustHistory(shared.client);
  let [block, lastId] = [await stream.next(), ""];
  for (; block?.id; block = await stream.next()) lastId = block.id;
  expect([block?.event, JSON.parse(block?.data ?? "").error]).toEqual(["problem", "HistoryLostError"]);
  expect(await stream.next()).toBeUndefined();
  await expectProblem(api.get("/v1/watch/ballast", { "last-event-id": lastId }), 410, "HistoryLostError");
  const many = Array.from({ length: 50 }, () => api.get("/v1/watch/other?after=1"));
  for (const answer of many) await expectProblem(answer, 410, "HistoryLostError");
});

directTest(
  "a stream goes on through a failover, and with no leader, calls are refused and a resuming reader put off",
  async () => {
    const cluster = await ownCluster();
    const gateway = await ownGateway((await cluster.leader()).address, { clientOptions: { timeoutMs: 300 } });
    const patient = await ownGateway(cluster.addresses);
    const stream = await patient.watch("file");
    expect((await gateway.get("/v1/status")).json).toMatchObject({ failuresTolerated: 1 });
    const before = (await patient.put("/v1/files/file", "before")).json.revision;
    await (await cluster.leader()).stop("SIGKILL");
    const after = (await patient.put("/v1/files/file", "after")).json.revision;
    expect([(await stream.next())?.id, (await stream.next())?.id]).toEqual([String(before), String(after)]);

    await (await cluster.leader()).stop("SIGKILL");
    for (const path of ["/v1/files/file", "/v1/watch/file", "/readyz"]) {
      await expectProblem(gateway.get(path), 503, "TimeoutError");
    }
    const resuming = await gateway.watch("file", { "last-event-id": String(after) });
    expect(await resuming.next()).toMatchObject({ event: "problem", data: expect.stringContaining("TimeoutError") });
    expect((await gateway.get("/healthz")).status).toBe(200);
    // The one server that this gateway was told of is dead, and it still finds the one that lives.
    const { json } = await gateway.get("/v1/status");
    expect(json).toMatchObject({ leader: null, summary: expect.stringContaining("1 more member must come back") });
  },
);

test("resuming from an id that this cluster has not reached means that the history is lost", async () => {
  await expectProblem(api.get("/v1/watch/a", { "last-event-id": "9000000000000000" }), 410, "HistoryLostError");
});
