// What spares a caller its own loops: ?initial, ?waitMs, ?ttlMs and a lock's value.
import { describe, expect, test } from "vitest";
import { directTest, expectProblem, ownGateway, sharedGateway, untilOpen } from "./support.js";

const shared = sharedGateway();
const { api } = shared;

async function write(path: string, contents: string | Buffer = "x"): Promise<number> {
  return (await api.put(`/v1/files/${path}?parents`, contents)).json.revision;
}

async function holding(url: string) {
  return { "if-none-match": String((await api.get(url)).headers.etag) };
}

/** Resolves once a gateway holds the read. */
async function startWaiting(url: string, headers?: Record<string, string>) {
  const answer = api.get(`${url}${url.includes("?") ? "&" : "?"}waitMs=300000`, headers);
  await untilOpen(shared.gateways, "waiting_reads", 1);
  return { answer };
}

describe("?initial", () => {
  async function stateOf(url: string) {
    const stream = await api.watch(url);
    const { event, id, data = "" } = (await stream.nextBlock()) ?? {};
    const state = JSON.parse(data);
    expect([event, id]).toEqual(["state", String(state.revision)]);
    return { stream, state };
  }

  test("gives the files of a recursive listing, however large, and then the changes", async () => {
    await write("state/%ff/odd", Buffer.of(0xfe));
    await write("state/large", "\n".repeat(100_000));
    await write("state/small");
    const { revision, files } = (await api.get("/v1/directories/state?recursive")).json;
    const { stream, state } = await stateOf("state?recursive&initial");
    expect([state, files.length]).toEqual([{ revision, files }, 3]);
    const next = await write("state/small");
    expect((await stream.next())?.id).toBe(String(next));
  });

  test("without ?recursive it has the file, and no file where there is none", async () => {
    await write("single/file", "one");
    expect((await stateOf("single/file?initial")).state.files).toMatchObject([
      { path: "/single/file", contents: "one" },
    ]);
    for (const path of ["single", "single/none", "single/file/below"]) {
      expect((await stateOf(`${path}?initial`)).state.files, path).toEqual([]);
    }
  });

  test("leaves no gap or repeat while the file is being written", async () => {
    const revisions = [await write("busy")];
    const writing = (async () => {
      while (revisions.length < 20) revisions.push(await write("busy"));
    })();
    const { stream, state } = await stateOf("busy?initial");
    await writing;
    const seen = [state.files[0].stat.modified];
    while (seen.at(-1) !== revisions.at(-1)) seen.push(Number((await stream.next())?.id));
    expect(seen).toEqual(revisions.slice(-seen.length));
  });

  test("resumes with no state, unless it cannot resume", async () => {
    const [first, second] = [await write("resumed"), await write("resumed")];
    const resume = async (id: string) => (await api.watch("resumed?initial&epochs", { "last-event-id": id })).next();
    expect(await resume(String(first))).toEqual({ id: expect.stringMatching(`^${second}-`), data: expect.any(String) });
    for (const id of ["1", "9000000000000000", `${first}-1`]) {
      expect(await resume(id), id).toMatchObject({ event: "state", id: expect.stringMatching(/^\d+-\d+$/) });
    }
    await expectProblem(api.get(`/v1/watch/resumed?initial&after=${first}`), 400, "InvalidArgumentError", /Last-Event/);
  });
});

describe("?waitMs", () => {
  test("a file's read ends when the file is written or removed, at once if it has been, and else with 304", async () => {
    const url = "/v1/files/awaited";
    await write("awaited", "old");
    const old = await holding(url);
    const unchanged = await api.get(`${url}?waitMs=20`, old);
    expect([unchanged.status, unchanged.headers.etag]).toEqual([304, old["if-none-match"]]);
    const written = await startWaiting(url, old);
    const revision = await write("awaited", "new");
    expect(await written.answer).toMatchObject({ status: 200, text: "new", headers: { etag: `"${revision}"` } });
    expect((await api.get(`${url}?waitMs=300000`, old)).text).toBe("new");
    const removed = await startWaiting(url, await holding(url));
    await api.delete(url);
    await expectProblem(removed.answer, 404, "LookupError");
  });

  test("with no ETag it waits for the path to exist", async () => {
    for (const kind of ["files", "directories"]) {
      const url = `/v1/${kind}/coming-${kind}/soon`;
      await expectProblem(api.get(`${url}?waitMs=20`), 404, "LookupError");
      const { answer } = await startWaiting(url);
      await api.put(kind === "files" ? `${url}?parents` : url);
      expect((await answer).status).toBe(200);
    }
  });

  test("a listing waits for a name to come or go, and not for other changes", async () => {
    const url = "/v1/directories/members";
    await Promise.all([write("members/a"), write("members/sub/file")]);
    const old = await holding(url);
    const added = await startWaiting(url, old);
    await Promise.all([write("members/a"), write("members/sub/deeper/file")]);
    expect((await api.get(url, old)).status).toBe(304);
    await write("members/b");
    expect((await added.answer).json.names).toEqual(["sub/", "a", "b"]);
    const removed = await startWaiting(url, await holding(url));
    await api.delete("/v1/directories/members/sub");
    expect((await removed.answer).json.names).toEqual(["a", "b"]);
  });

  test("a recursive read waits for any change below, and for none elsewhere", async () => {
    const url = "/v1/directories/below?recursive";
    const changes = [
      () => write("below/a/b/file"),
      () => write("below/a/b/file"),
      () => api.delete("/v1/files/below/a/b/file"),
      () => api.put("/v1/directories/below/a/b/c"),
      () => api.delete("/v1/directories/below"),
    ];
    for (const change of changes) {
      const old = await holding(url);
      await write("elsewhere");
      const unchanged = await api.get(`${url}&waitMs=5`, old);
      expect([unchanged.status, unchanged.headers.etag]).toEqual([304, old["if-none-match"]]);
      const { answer } = await startWaiting(url, old);
      await change();
      expect((await answer).json).toEqual((await api.get(url)).json);
      expect((await api.get(url, old)).status).toBe(200);
    }
  });

  test("a caller that leaves gives up its place", async () => {
    const leaving = new AbortController();
    const gone = fetch(`${api.url}/v1/files/never?waitMs=300000`, { signal: leaving.signal }).catch(() => "left");
    await untilOpen(shared.gateways, "waiting_reads", 1);
    leaving.abort();
    expect(await gone).toBe("left");
    await untilOpen(shared.gateways, "waiting_reads", 0);
  });

  test("mistakes are refused at once", async () => {
    await write("typed/file");
    for (const url of ["files/typed?", "directories/typed/file?"]) {
      await expectProblem(api.get(`/v1/${url}waitMs=300000`, { "if-none-match": "*" }), 409, "WrongTypeError");
    }
    for (const url of ["files/typed/file?", "directories/typed?", "directories/typed?recursive&"]) {
      await expectProblem(api.get(`/v1/${url}waitMs=1&stale`), 400, "InvalidArgumentError", /"stale"/);
      await expectProblem(api.get(`/v1/${url}waitMs=300001`), 400, "InvalidArgumentError", /300000/);
    }
    const headers = { "if-none-match": "*", "if-match": '"1"' };
    await expectProblem(api.get("/v1/files/typed/file?waitMs=300000", headers), 412, "ConditionError");
  });

  directTest("waits end with 503 when the gateway stops", async () => {
    const gateway = await ownGateway(shared.cluster.addresses, { readOnly: true });
    const urls = ["files/never?", "directories/never?", "directories/never?recursive&"];
    const waits = urls.map((url) => gateway.get(`/v1/${url}waitMs=300000`, { "if-none-match": '"0"' }));
    await untilOpen([gateway], "waiting_reads", 3);
    await gateway.stop();
    for (const wait of waits) await expectProblem(wait, 503, "AbortError", /is stopping/);
  });
});

describe("?ttlMs", () => {
  test("the file vanishes, unless a later write gives it longer", async () => {
    const { json, headers } = await api.put("/v1/files/ttl/long?parents&ttlMs=1000", "x");
    const later = (await api.put("/v1/files/ttl/long?ttlMs=600000", "x")).json;
    expect([json, headers.etag]).toEqual([
      { revision: expect.any(Number), lease: expect.any(Number), ttlMs: 1000 },
      `"${json.revision}"`,
    ]);
    await api.put("/v1/files/ttl/short?ttlMs=1000", "x");
    await expect.poll(() => shared.client.list("/ttl")).toEqual(["long"]);
    expect((await shared.client.stat("/ttl/long"))?.lease).toBe(later.lease);
  });

  test("a write that is refused leaves no lease", async () => {
    await expectProblem(api.put("/v1/files/unmet?ttlMs=654321", "x", { "if-match": "*" }), 412, "ConditionError");
    expect((await shared.client.listLeases()).map(({ ttlMs }) => ttlMs)).not.toContain(654_321);
  });

  test("what cannot go with it is refused, and the remedy for a key works", async () => {
    for (const query of ["ttlMs=99", "ttlMs=0", "ttlMs=1000&lease=1", "ttlMs=1000&noLease"]) {
      await expectProblem(api.put(`/v1/files/keyed?${query}`, "x"), 400, "InvalidArgumentError", /ttlMs/);
    }
    const key = { "idempotency-key": "expiring" };
    const remedy = /POST \/v1\/leases, and write with \?lease=ID and the key/;
    await expectProblem(api.put("/v1/files/keyed?ttlMs=60000", "x", key), 400, "InvalidArgumentError", remedy);
    const { id } = (await api.post("/v1/leases", { ttlMs: 60_000 })).json;
    const put = async () => (await api.put(`/v1/files/keyed?lease=${id}`, "x", key)).json;
    expect([await put(), await put()]).toEqual(
      Array(2).fill({ revision: (await shared.client.stat("/keyed"))?.modified }),
    );
  });
});

describe("a lock's value", () => {
  const placeIn = async (lock: string) => `/v1/locks/${lock}?lease=${(await shared.client.grantLease(60_000)).id}`;

  test("an HTTP program and the library stand in one election", async () => {
    const { client } = shared;
    const [url, value] = [await placeIn("election"), Buffer.from("http:\xff", "latin1")];
    const { token, condition } = (await api.post(url, value)).json;
    expect(await client.leader("/election")).toEqual({ value, token });
    expect((await api.post("/v1/transactions", { conditions: [condition] })).status).toBe(200);
    const campaign = client.campaign("/election", "node");
    await api.delete(url);
    await campaign;
    expect((await api.get("/v1/locks/election")).json.locks[0].queue).toMatchObject([{ contents: "node" }]);
  });

  test("a place keeps its value until it is left", async () => {
    const url = await placeIn("kept");
    const { json: held } = await api.post(url, "first");
    await expectProblem(api.post(url, "second"), 400, "InvalidArgumentError", /same value or none.*leave the queue/);
    for (const body of ["first", undefined, "{}"]) expect((await api.post(url, body)).json).toEqual(held);
    await api.delete(url);
    await expectProblem(api.post(url, "x".repeat(1025)), 413, "LimitError", /1.0 KiB/);
    expect((await api.post(url, "second")).json.condition.contents).toBe("second");
  });
});
