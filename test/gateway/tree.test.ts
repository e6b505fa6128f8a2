import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { output } from "../support/programs.js";
import { expectProblem, proxyInFront, sharedGateway } from "./support.js";

const shared = sharedGateway();
const { api } = shared;

function encoded(bytes: Uint8Array) {
  return Buffer.from(bytes).toString("hex").replace(/../g, "%$&");
}

describe("files", () => {
  test("a file comes back as its exact bytes, tagged with the revision that wrote it", async () => {
    const bytes = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
    const written = await api.put("/v1/files/bytes", bytes);
    const { modified } = (await shared.client.stat("/bytes")) ?? {};
    expect([written.status, written.headers.etag, written.json]).toEqual([
      200,
      `"${modified}"`,
      { revision: modified },
    ]);
    const later = await api.put("/v1/files/empty");
    const read = await api.get("/v1/files/bytes");
    expect([read.bytes, read.headers.etag]).toEqual([bytes, `"${modified}"`]);
    expect(read.headers["logcabin-revision"]).toBe(String(later.json.revision));
    expect(await api.get("/v1/files/empty")).toMatchObject({ status: 200, text: "" });
    expect((await api.send("HEAD", "/v1/files/bytes")).headers["content-length"]).toBe("256");
  });

  test.each(["application/json", "text/plain; charset=utf-16", "multipart/form-data", "nonsense", ""])(
    "a body of type %j is stored as it is",
    async (type) => {
      await api.put("/v1/files/typed", `{not json ${type}`, { "content-type": type });
      expect(await shared.client.readText("/typed")).toBe(`{not json ${type}`);
    },
  );

  test("any bytes can be a name", async () => {
    await api.put("/v1/directories/names");
    const odd = ["..", ".", "%2F", "%", "a b+c", "?#&", "\r\nX-Evil: 1", "<script>", "\0", "é", "x".repeat(4000)];
    const canBeSent = (bytes: Uint8Array) => !bytes.includes(0x2f) && !(proxyInFront === "nginx" && bytes.includes(0));
    const names = fc.uint8Array({ minLength: 1 }).filter(canBeSent);
    const property = fc.asyncProperty(names, async (name) => {
      expect((await api.put(`/v1/files/names/${encoded(name)}`, Buffer.from(name))).status).toBe(200);
      expect(await shared.client.read(Buffer.concat([Buffer.from("/names/"), name]))).toEqual(Buffer.from(name));
      expect((await api.get(`/v1/files/names/${encoded(name)}`)).bytes).toEqual(Buffer.from(name));
    });
    await fc.assert(property, {
      numRuns: 50,
      examples: odd.map((name) => [Buffer.from(name)]).filter(([name]) => canBeSent(name)),
    });
  });

  test("dots are names that lead nowhere else, and an encoded slash is a slash", async () => {
    await expectProblem(api.put("/v1/files/dots/../escaped", "x"), 404, "LookupError");
    await api.put("/v1/files/dots/%2e%2e/escaped?parents", "x");
    expect(await shared.client.stat("/escaped")).toBeUndefined();
    expect(await shared.client.list("/dots")).toEqual(["../"]);
    expect((await api.get("/v1/files/dots%2F..%2Fescaped")).text).toBe("x");
    await api.delete("/v1/directories/dots/..");
    expect(await shared.client.list("/dots")).toEqual([]);
  });

  test("the library's errors have their statuses", async () => {
    await api.put("/v1/files/errors/file?parents", "x");
    const missing = await expectProblem(api.get("/v1/files/errors/none"), 404, "LookupError", /does not exist/);
    expect(missing.revision).toBe((await shared.client.transaction({})).revision);
    await expectProblem(api.put("/v1/files/errors/a/b?parents=false", "x"), 404, "LookupError");
    await expectProblem(api.get("/v1/files/errors"), 409, "WrongTypeError");
    await expectProblem(api.put("/v1/files/?parents", "x"), 409, "WrongTypeError");
    await expectProblem(api.delete("/v1/files/errors"), 409, "WrongTypeError");
    await expectProblem(api.get("/v1/directories/errors/file"), 409, "WrongTypeError");
    await expectProblem(api.put("/v1/files/errors/file?lease=999999", "x"), 410, "LeaseExpiredError");
    await expectProblem(api.get(`/v1/files/${"%ff".repeat(4096)}`), 413, "LimitError");
  });

  test("a value may have 1 MiB, however it is sent", async () => {
    for (const headers of [undefined, { "transfer-encoding": "chunked" }]) {
      expect((await api.put("/v1/files/large", Buffer.alloc(1 << 20, 1), headers)).status).toBe(200);
      for (const size of [(1 << 20) + 1, (proxyInFront ? 8 : 20) << 20]) {
        await expectProblem(api.put("/v1/files/large", Buffer.alloc(size), headers), 413, "LimitError", /1.0 MiB/);
      }
    }
    expect((await api.get("/v1/files/large")).bytes.equals(Buffer.alloc(1 << 20, 1))).toBe(true);
  });

  test("preconditions guard reads, writes and removals", async () => {
    const file = "/v1/files/guarded";
    for (const tag of ["*", '"0"', '"1"'])
      await expectProblem(api.put(file, "x", { "if-match": tag }), 412, "ConditionError");
    const first = String((await api.put(file, "one", { "if-none-match": "*" })).headers.etag);
    await expectProblem(api.put(file, "x", { "if-none-match": "*" }), 412, "ConditionError");
    for (const tags of [first, `"1", W/${first}`, "*"]) {
      expect(await api.get(file, { "if-none-match": tags })).toMatchObject({ status: 304, headers: { etag: first } });
    }
    const second = String((await api.put(file, "two", { "if-match": first })).headers.etag);
    expect((await api.get(file, { "if-none-match": first })).text).toBe("two");
    await expectProblem(api.get(file, { "if-match": first }), 412, "ConditionError");
    await expectProblem(api.put(file, "x", { "if-match": first }), 412, "ConditionError");
    await expectProblem(api.delete(file, { "if-match": first }), 412, "ConditionError");
    expect((await api.delete(file, { "if-match": second })).status).toBe(200);
    expect(await shared.client.stat("/guarded")).toBeUndefined();
    expect((await api.delete(file)).status).toBe(200);
  });
});

describe("directories", () => {
  test("a listing goes page by page, through names that are not text too", async () => {
    for (const name of ["a", "b%20c", "%ff", "%ff%ff", "sub/file"]) await api.put(`/v1/files/paged/${name}?parents`);
    const page = async (query: string) => (await api.get(`/v1/directories/paged?${query}`)).json;
    const { revision } = await shared.client.transaction({});
    expect(await page("limit=2")).toEqual({ revision, names: ["sub/", "a"], more: true });
    expect((await page("after=sub/&limit=2")).names).toEqual(["a", "b c"]);
    expect((await page("after=b+c&limit=1")).names).toEqual([{ nameBase64: "/w==" }]);
    expect(await page("after=%FF")).toEqual({ revision, names: [{ nameBase64: "//8=" }], more: false });
    for (const root of ["", "/"]) expect((await api.get(`/v1/directories${root}`)).json.names).toContain("paged/");
  });

  test("an empty path does not remove the whole tree, and a spelt-out root does", async () => {
    await api.put("/v1/directories/deep/er");
    for (const path of ["", "/", "//"]) {
      await expectProblem(api.delete(`/v1/directories${path}`), 400, "InvalidArgumentError", /%2F/);
    }
    expect(await shared.client.list("/deep")).toEqual(["er/"]);
    await api.delete("/v1/directories/%2F");
    expect(await shared.client.list("/")).toEqual([]);
  });
});

describe("transactions", () => {
  test("they take and give the JSON of logcabin txn", async () => {
    const operations = [
      { op: "makeDirectory", path: "/txn" },
      { op: "write", pathBase64: btoa("/txn/\xff"), contentsBase64: "/wA=" },
      { op: "write", path: "/txn/text", contents: "é\n" },
    ];
    const conditions = [{ path: "/txn", exists: false }];
    const form = { "content-type": "application/x-www-form-urlencoded" };
    expect((await api.post("/v1/transactions", { conditions, operations }, form)).json.results).toEqual([{}, {}, {}]);
    const reads = {
      operations: [
        { op: "read", pathBase64: btoa("/txn/\xff") },
        { op: "read", path: "/txn/text" },
        { op: "list", path: "/txn", after: "a", limit: 5 },
      ],
    };
    const printed = await output("logcabin", ["-c", shared.cluster.addresses, "txn"], { input: JSON.stringify(reads) });
    const { json } = await api.post("/v1/transactions", reads);
    expect(json).toEqual(JSON.parse(printed));
    expect(json.results).toMatchObject([{ contentsBase64: "/wA=" }, { contents: "é\n" }, { more: false }]);
  });

  test("a failure says which part failed, and changes nothing", async () => {
    const write = { op: "write", path: "/never", contents: "x" };
    const conditions = [
      { path: "/", exists: true },
      { path: "/never", contents: "y" },
    ];
    const unmet = api.post("/v1/transactions", { conditions, operations: [write] });
    expect(await expectProblem(unmet, 412, "ConditionError")).toMatchObject({ failedCondition: 1 });
    const failed = api.post("/v1/transactions", { operations: [write, { op: "read", path: "/none" }] });
    expect(await expectProblem(failed, 404, "LookupError")).toMatchObject({ failedOperation: 1 });
    expect(await shared.client.stat("/never")).toBeUndefined();
  });

  test.each([
    ["", /not valid JSON/],
    ['{"operations":\n [}', /line 2/],
    ["[]", /expected an object/],
    ["[".repeat(100_000), /not valid JSON/],
    ['{"condition": []}', /unknown key "condition"/],
    ['{"__proto__": {}}', /unknown key "__proto__"/],
    ['{"conditions": null}', /"conditions" must be/],
    ['{"operations": [{"op": "write", "path": "/a"}]}', /operations\[0\]: "contents" is missing/],
    ['{"operations": [{"op": "write", "path": "/a", "contentsBase64": "!"}]}', /base64/],
  ])("mistake %# is explained", async (body, detail) => {
    await expectProblem(api.post("/v1/transactions", body), 400, "InvalidArgumentError", detail);
  });
});
