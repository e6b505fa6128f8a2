// What health checks, proxies and HTTP libraries send, and the RFCs allow.

import { expect, test } from "vitest";
import { ROUTE_DETAILS } from "../../src/gateway/routes/descriptions.js";
import { type Caller, expectProblem, ownGateway, sharedGateway } from "./support.js";

const shared = sharedGateway();
const { api } = shared;

async function statusOfRaw(gateway: Caller, head: string) {
  const { socket, received } = gateway.connect();
  socket.write(`${head}\r\n\r\n`);
  await expect.poll(received).toMatch(/\r\n\r\n/);
  return Number(received().split(" ")[1]);
}

test("the health routes answer any Host or none, and no other route does", async () => {
  const options = { token: "open-sesame", allowedHosts: ["config.example"], readOnly: true };
  for (const gateway of [api, await ownGateway(shared.cluster.addresses, options)]) {
    for (const route of ["/healthz", "/readyz"]) {
      for (const method of ["GET", "HEAD", "OPTIONS"]) {
        expect(await statusOfRaw(gateway, `${method} ${route} HTTP/1.0`), method).toBe(200);
      }
      for (const host of ["10.1.2.3:8254", "[fe80::1%eth0]:8254"]) {
        expect((await gateway.get(route, { host })).status).toBe(200);
      }
    }
    expect(await statusOfRaw(gateway, "GET /v1/status HTTP/1.0")).toBe(400);
    await expectProblem(gateway.get("/v1/status", { host: "10.1.2.3:8254" }), 403, "PermissionError", /--allow-host/);
  }
});

test("a proxy may drop the port from Host, or add the usual one, and another port's page still cannot write", async () => {
  const page = { host: "localhost", origin: "http://localhost:8080" };
  const body = { operations: [{ op: "write", path: "/ported", contents: "x" }] };
  const post = (headers: Record<string, string>) => api.post("/v1/transactions", body, headers);
  await expectProblem(post(page), 403, "PermissionError", /Content-Type: application\/json/);
  for (const headers of [
    { ...page, "content-type": "text/plain; application/json" },
    { ...page, "content-type": "application/json", "sec-fetch-site": "same-site" },
    { host: "localhost:8081", origin: page.origin, "content-type": "application/json" },
    { host: "localhost:80", origin: "https://localhost" },
    { host: "localhost", origin: "http://localhost.evil.example:8080", "content-type": "application/json" },
  ]) {
    await expectProblem(post(headers), 403, "PermissionError");
  }
  expect(await shared.client.stat("/ported")).toBeUndefined();

  expect((await api.get("/console.js", page)).status).toBe(200);
  expect((await api.put("/v1/files/ported", "x", page)).status).toBe(200);
  for (const headers of [
    { ...page, "sec-fetch-site": "same-origin" },
    { ...page, "content-type": "application/json" },
    { ...page, authorization: "Bearer open-sesame" },
    { host: "localhost:443", origin: "https://localhost" },
  ]) {
    expect((await post(headers)).status).toBe(200);
  }
});

test("flags may be written as Python writes them, and a stream names its charset", async () => {
  expect((await api.put("/v1/files/python/file?parents=True&noLease=False", "x")).status).toBe(200);
  await expectProblem(api.put("/v1/files/none/file?parents=FALSE", "x"), 404, "LookupError");
  expect((await api.watch("python")).response.headers["content-type"]).toBe("text/event-stream; charset=utf-8");
});

test("every kind of answer forbids a proxy to transform it", async () => {
  await api.put("/v1/files/plain", "x");
  const paths = ["/v1/files/plain", "/v1/files/none", "/v1/directories/?recursive", "/v1/watch/plain", "/"];
  for (const path of paths) {
    expect((await api.open("GET", path)).destroy().headers["cache-control"], path).toBe("no-store, no-transform");
  }
});

test("a 304 gives no wrong length", async () => {
  const { etag = "" } = (await api.put("/v1/files/sized", "12345")).headers;
  for (const method of ["GET", "HEAD"]) {
    const { status, headers } = await api.send(method, "/v1/files/sized", { headers: { "if-none-match": etag } });
    expect([status, headers["content-length"]]).toEqual([304, undefined]);
  }
});

test("an absolute target is served, and its host counts instead of Host", async () => {
  await api.put("/v1/files/absolute%2F..?parents", "x");
  expect((await api.get(`${api.url}/v1/files/absolute/..?stale`, { host: "evil.example" })).text).toBe("x");
  expect((await api.get("HTTP://localhost?from=mail")).headers["content-type"]).toMatch(/html/);
  await expectProblem(api.get("http://evil.example/v1/files/absolute/.."), 403, "PermissionError");
  await expectProblem(api.get("http://evil.example@localhost/v1/status"), 400, "InvalidArgumentError");
});

test("an ETag that the gateway never gave is one that does not match", async () => {
  const file = "/v1/files/tagged";
  const { etag = "" } = (await api.put(file, "kept")).headers;
  const altered = etag.replace(/"$/, '-gzip"');
  for (const tags of [altered, '""', `"a,b", W/"c"`, `"x",${altered}`]) {
    expect((await api.get(file, { "if-none-match": tags })).status, tags).toBe(200);
  }
  expect((await api.get(file, { "if-none-match": `, ${altered},, ${etag},` })).status).toBe(304);
  for (const tags of [altered, `W/${etag}`, `"0${etag.slice(1)}`]) {
    await expectProblem(api.put(file, "x", { "if-match": tags }), 412, "ConditionError", /compress/);
    await expectProblem(api.delete(file, { "if-match": tags }), 412, "ConditionError");
  }
  expect((await api.get(file, { "if-match": `${altered}, ${etag}` })).text).toBe("kept");
});

test("the console ignores a query, even in a link from elsewhere to a gateway with a token", async () => {
  const gateway = await ownGateway(shared.cluster.addresses, { token: "open-sesame" });
  expect((await gateway.get("/?utm_source=x&utm_source=100%", { "sec-fetch-site": "cross-site" })).status).toBe(200);
  expect((await gateway.get("/console.js?v=2")).status).toBe(200);
});

test("the OpenAPI document has one type for a lease's id, and keeps a sub-path", async () => {
  const { paths, servers } = (await api.get("/v1/openapi.json")).json;
  for (const { parameters } of Object.values<{ parameters: { name: string }[] }>(paths["/v1/leases/{id}"])) {
    expect(parameters.find(({ name }) => name === "id")).toMatchObject({
      schema: { type: "integer", format: "int64" },
    });
  }
  expect(new URL(servers[0].url, "https://example.com/logcabin/v1/openapi.json").pathname).toBe("/logcabin/");
});

test("the OpenAPI document has the details that were written for each route", async () => {
  const { paths } = (await api.get("/v1/openapi.json")).json;
  for (const [route, details] of Object.entries(ROUTE_DETAILS)) {
    const [method, url] = route.split(" ");
    expect(paths[url.replace(":path", "{path}")][method.toLowerCase()].description, route).toContain(details);
  }
});
