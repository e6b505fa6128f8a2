import { describe, expect, test } from "vitest";
import { type Caller, expectProblem, ownGateway, sharedGateway } from "./support.js";

const shared = sharedGateway();
const { api } = shared;

describe("nothing is ignored", () => {
  test.each([
    ["PUT /v1/files/x?parent", /unknown query parameter "parent"; this route takes parents, lease/],
    ["PUT /v1/files/x?__proto__=1", /unknown query parameter/],
    ["PUT /v1/files/x?parents=no", /"parents" must be boolean/],
    ["PUT /v1/files/x?parents&parents", /twice/],
    ...["", "0", "-1", "1e3", "0x10", "1.5", "+1", "9007199254740993"].map(
      (id) => [`PUT /v1/files/x?lease=${id}`, /"lease" must be a whole number/] as const,
    ),
    ["PUT /v1/files/x%", /%25/],
    ["PUT /v1/files/x%zz", /%25/],
    ["PUT /v1/files/x#y", /%23/],
    ["GET /v1/files/x?recursive", /takes stale/],
    ["DELETE /v1/directories/x?dryRun", /unknown/],
    ["GET /v1/directories/?limit=0", /from 1 to 10000/],
    ["GET /v1/directories/?limit=10001", /from 1 to 10000/],
    ["GET /v1/watch/x?after=soon", /whole number/],
    ["GET /v1/status?verbose", /unknown/],
    ["GET /v1/openapi.json?x", /unknown/],
  ] as const)("%s", async (line, detail) => {
    const [method, path] = line.split(" ");
    await expectProblem(api.send(method, path), 400, "InvalidArgumentError", detail);
    expect(await shared.client.stat("/x")).toBeUndefined();
  });

  test.each([
    ...["", "5", '"5', '"5" "6"', '"5", "6"'].flatMap((tag) => [
      ["PUT /v1/files/kept/file", "if-match", tag],
      ["DELETE /v1/files/kept/file", "if-match", tag],
    ]),
    ["PUT /v1/files/kept/file", "if-none-match", '"5"'],
    ["PUT /v1/files/kept/file", "if-none-match", ""],
    ["GET /v1/files/kept/file", "if-none-match", "5"],
    ["DELETE /v1/files/kept/file", "if-none-match", "*"],
    ["DELETE /v1/directories/kept", "if-match", '"5"'],
    ["PUT /v1/files/kept/file", "if-unmodified-since", "Sat, 01 Jan 2000 00:00:00 GMT"],
    ["PUT /v1/files/kept/file", "content-range", "bytes 0-0/4"],
    ["GET /v1/watch/kept", "last-event-id", "latest"],
  ])("%s with %s: %s", async (line, name, value) => {
    await shared.client.write("/kept/file", "kept", { parents: true });
    const [method, path] = line.split(" ");
    const answer = api.send(method, path, { headers: { [name]: value } });
    await expectProblem(answer, 400, "InvalidArgumentError", new RegExp(name));
    expect(await shared.client.readText("/kept/file")).toBe("kept");
  });

  test("a body that cannot be used, an unknown route and a wrong method are refused", async () => {
    await expectProblem(api.put("/v1/directories/x", "contents"), 400, "InvalidArgumentError", /no body/);
    await expectProblem(api.put("/v1/files/x", "x", { "content-encoding": "gzip" }), 415, "InvalidArgumentError");
    for (const path of ["/v1/file/x", "/v1/%66iles/x", "/%ff", "/../package.json"]) {
      await expectProblem(api.get(path), 404, "LookupError", /no such route/);
    }
    for (const method of ["POST", "PATCH", "OPTIONS"]) {
      const answer = api.send(method, "/v1/files/x", { body: "x" });
      await expectProblem(answer, 405, "InvalidArgumentError");
      expect((await answer).headers.allow).toBe("GET, HEAD, PUT, DELETE");
    }
  });
});

describe("connections", () => {
  test("what is not a request, or is too long for one, gets a problem too", async () => {
    const { socket, received } = api.connect();
    socket.write("GET /v1/files/a b HTTP/1.1\r\nHost: localhost\r\n\r\n");
    await expect.poll(received).toMatch(/^HTTP\/1.1 400 .*problem\+json.*percent-encode/s);
    await expectProblem(api.get(`/v1/files/${"x".repeat(45_000)}`), 431, "LimitError");
  });

  test("pipelined requests take effect in order", async () => {
    const { socket, received } = api.connect();
    const pair = (digit: number) =>
      `PUT /v1/files/piped HTTP/1.1\r\nHost: localhost\r\nContent-Length: 3\r\n\r\n<${digit}>` +
      "GET /v1/files/piped HTTP/1.1\r\nHost: localhost\r\n\r\n";
    socket.write([1, 2, 3].map(pair).join(""));
    await expect.poll(() => received().match(/<\d>/g)).toEqual(["<1>", "<2>", "<3>"]);
  });

  test("an upload that is cut short writes nothing, and one that is too large is refused before it is sent", async () => {
    const head = (length: number) =>
      `PUT /v1/files/cut HTTP/1.1\r\nHost: localhost\r\nContent-Length: ${length}\r\n\r\n`;
    const [cut, large] = [api.connect(), api.connect()];
    cut.socket.end(`${head(10)}12345`);
    large.socket.write(head(1e9));
    await expect.poll(large.received).toMatch(/^HTTP\/1.1 413/);
    await expect.poll(() => cut.socket.closed).toBe(true);
    expect((await api.get("/v1/files/cut")).status).toBe(404);
  });
});

describe("other sites", () => {
  test.each([
    { host: "evil.example" },
    { host: "localhost.evil.example:8254" },
    { host: "127.0.0.1.evil.example" },
    { host: "evil.example", origin: "http://evil.example" },
    { origin: "http://evil.example" },
    { origin: "http://127.0.0.1:1" },
    { origin: "null" },
    { "sec-fetch-site": "cross-site" },
    { "sec-fetch-site": "same-site" },
  ] as Record<string, string>[])("%j can neither read nor write", async (headers) => {
    const body = { operations: [{ op: "write", path: "/forged", contents: "x" }] };
    await expectProblem(api.post("/v1/transactions", body, headers), 403, "PermissionError");
    for (const path of ["/v1/directories/", "/v1/watch/", "/v1/status"]) {
      await expectProblem(api.get(path, headers), 403, "PermissionError");
    }
    expect(await shared.client.stat("/forged")).toBeUndefined();
  });

  test("the gateway's own names and pages may, and a link from elsewhere opens the console", async () => {
    for (const host of ["localhost:9000", "LOCALHOST", "[::1]:8254", "127.0.0.1"]) {
      expect((await api.put("/v1/files/own", "x", { host, origin: `http://${host}` })).status).toBe(200);
    }
    const page = await api.get("/", { "sec-fetch-site": "cross-site" });
    expect([page.status, page.headers["content-security-policy"]]).toEqual([
      200,
      expect.stringMatching(/ancestors 'none'/),
    ]);
    const proxied = await ownGateway(shared.cluster.addresses, { allowedHosts: ["Config.example"] });
    expect(
      (await proxied.get("/v1/files/own", { host: "config.example", origin: "https://config.example" })).text,
    ).toBe("x");
    expect((await proxied.get("/v1/files/own", { host: "other.example" })).status).toBe(403);
  });

  test("a stored page is never served as one", async () => {
    await api.put("/v1/files/page.html", "<script>alert(1)</script>", { "content-type": "text/html" });
    expect((await api.get("/v1/files/page.html", { accept: "text/html" })).headers).toMatchObject({
      "content-type": "application/octet-stream",
      "content-disposition": "attachment",
      "x-content-type-options": "nosniff",
      "content-security-policy": expect.stringContaining("sandbox"),
    });
  });
});

test("with a token, only the console's files and the health checks are open", async () => {
  const gateway = await ownGateway(shared.cluster.addresses, { token: "open-sesame" });
  for (const authorization of ["", "Bearer", "Bearer open-sesam", "Bearer open-sesamE", "Basic open-sesame"]) {
    for (const path of ["/v1/files/x", "/v1/status", "/v1/watch/", "/v1/openapi.json", "/healthz/../v1/status"]) {
      await expectProblem(gateway.get(path, { authorization }), 401, "PermissionError");
    }
  }
  expect((await gateway.put("/v1/files/x", "x")).headers["www-authenticate"]).toMatch(/^Bearer/);
  expect((await gateway.put("/v1/files/let-in", "x", { authorization: "bearer open-sesame" })).status).toBe(200);
  for (const path of ["/", "/console.js", "/healthz", "/readyz"]) expect((await gateway.get(path)).status).toBe(200);
});

test("a read-only gateway reads, in transactions too, and changes nothing", async () => {
  const gateway: Caller = await ownGateway(shared.cluster.addresses, { readOnly: true });
  const { revision } = await shared.client.transaction({});
  const changes = [
    ...["/v1/files/x", "/v1/directories/x"].flatMap((path) => [gateway.put(path), gateway.delete(path)]),
    ...["/v1/leases", "/v1/locks/x?lease=1"].map((path) => gateway.post(path)),
    gateway.put("/v1/leases/1"),
    gateway.post("/v1/transactions", {}, { "idempotency-key": "stored" }),
    gateway.post("/v1/transactions", { operations: [{ op: "removeFile", path: "/x" }] }),
  ];
  for (const change of changes) await expectProblem(change, 403, "PermissionError", /--read-only/);
  const read = await gateway.post("/v1/transactions", { operations: [{ op: "stat", path: "/x" }] });
  expect(read.json).toEqual({ revision, results: [{}] });
});

test("a refusal of stray bytes after a whole change says that the change may have been applied", async () => {
  const { socket, received } = api.connect();
  socket.write("PUT /v1/files/miscounted HTTP/1.1\r\nHost: localhost\r\nContent-Length: 5\r\n\r\nh\u00e9llo\u00e9");
  await expect.poll(received).toMatch(/^HTTP\/1.1 400.*Content-Length.*"mayHaveBeenApplied":true/s);
});

test("a transfer encoding that would not be decoded is refused", async () => {
  const { socket, received } = api.connect();
  const head = "PUT /v1/files/zipped HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: gzip, chunked";
  socket.write(`${head}\r\n\r\n1\r\nx\r\n0\r\n\r\n`);
  await expect.poll(received).toMatch(/^HTTP\/1.1 400.*Transfer-Encoding/s);
});
