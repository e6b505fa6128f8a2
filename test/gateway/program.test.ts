import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import https from "node:https";
import net from "node:net";
import { describe, expect, onTestFinished, test } from "vitest";
import { freePort } from "../../src/testing/free-port.js";
import { scratchFolder } from "../support/clusters.js";
import { complaint, output, start } from "../support/programs.js";
import { lacks } from "../support/tools.js";
import { Caller, gatewayProcess, sharedGateway } from "./support.js";

const shared = sharedGateway();
const { api, cluster } = shared;

function fileWith(contents: string | Buffer) {
  const file = `${scratchFolder()}/file`;
  fs.writeFileSync(file, contents);
  return file;
}

describe("logcabin gateway", () => {
  test.each([
    [["--listen", "0.0.0.0:0"], /needs --token-file/],
    [["--listen", "8254"], /host:port/],
    [["--token-file", "/dev/null"], /must hold one token/],
    [["--token-file", "/no/such/file"], /cannot read/],
    [["--https-cert", "/dev/null"], /needs --https-cert and --https-key/],
    [["--https-cert", "/dev/null", "--https-key", "/dev/null"], /not a PEM certificate/],
    [["--allow-host", "https://example.com"], /no scheme or port/],
    [["--dir", "/app"], /--dir does not apply/],
  ])("refuses to start with %j", async (flags, reason) => {
    expect(await complaint("logcabin", ["gateway", ...flags])).toMatch(reason);
  });

  test("takes several --allow-host without a warning", async () => {
    const flags = ["--allow-host", "a.test", "--allow-host", "b.test", "--token-file", "/dev/null"];
    expect(await complaint("logcabin", ["gateway", ...flags])).toMatch(/^[^\n]*must hold one token[^\n]*\n$/);
  });

  test("says so when its port is taken", async () => {
    expect(await complaint("logcabin", ["gateway", "--listen", new URL(api.url).host])).toMatch(/in use.*--listen/);
  });

  test("off loopback it warns without HTTPS, and answers to any name that comes with the token", async () => {
    const token = randomUUID();
    const flags = [
      "--listen",
      "0.0.0.0:0",
      "--token-file",
      fileWith(Buffer.from(`\ufeff${token} \r\n\r\n`, "utf16le")),
    ];
    const gateway = await gatewayProcess(cluster.addresses, flags);
    gateway.url = gateway.url.replace("0.0.0.0", "127.0.0.1");
    await expect.poll(gateway.stderr).toMatch(/without HTTPS/);
    const headers = { host: "config.example", authorization: `Bearer ${token}` };
    expect((await gateway.get("/v1/directories/", headers)).status).toBe(200);
    expect((await gateway.get("/v1/directories/")).status).toBe(401);
  });

  test.skipIf(lacks("openssl"))("serves HTTPS", async () => {
    const [cert, key] = [fileWith(""), fileWith("")];
    const request = "req -x509 -newkey ed25519 -nodes -subj /CN=gateway -addext subjectAltName=IP:127.0.0.1";
    execFileSync("openssl", [...request.split(" "), "-out", cert, "-keyout", key], { stdio: "ignore" });
    const flags = ["--listen", "127.0.0.1:0", "--https-cert", cert, "--https-key", key];
    const gateway = await gatewayProcess(cluster.addresses, flags);
    const [response] = await once(https.get(`${gateway.url}/v1/watch/x`, { ca: fs.readFileSync(cert) }), "response");
    gateway.child.kill("SIGTERM");
    expect(String(await response.toArray())).toMatch(/^retry: /);
    expect(await gateway.ended).toMatchObject({ status: 0, stderr: "" });
  });

  test("at SIGTERM it ends its streams, finishes the requests under way, and exits with 0", async () => {
    const gateway = await gatewayProcess(cluster.addresses);
    const [upload, silent] = [gateway.connect(), gateway.connect()];
    const head = "PUT /v1/files/last HTTP/1.1\r\nHost: localhost\r\nContent-Length: 4\r\nExpect: 100-continue\r\n\r\n";
    upload.socket.write(head);
    await expect.poll(upload.received).toMatch(/100 Continue/);
    const stream = await gateway.watch("last");
    gateway.child.kill("SIGTERM");
    expect(await stream.next()).toBeUndefined();
    upload.socket.write("word");
    expect(await gateway.ended).toMatchObject({ status: 0, stderr: "" });
    await expect.poll(() => upload.socket.closed && silent.socket.closed).toBe(true);
    expect([upload.received(), await shared.client.readText("/last")]).toEqual([
      expect.stringMatching(/200 OK/),
      "word",
    ]);
  });
});

test("logcabin dev runs a gateway, on another port when the usual one is taken", async () => {
  // If this fails, something else has taken the port, which serves as well.
  const squatter = net.createServer().listen(8254, "127.0.0.1");
  onTestFinished(() => void squatter.close());
  await once(squatter, "listening").catch(() => {});
  const dev = start("logcabin", [
    "dev",
    "--size",
    "1",
    "--port",
    String(await freePort()),
    "--folder",
    scratchFolder(),
  ]);
  await expect.poll(() => dev.stdout() + dev.stderr()).toContain("Ctrl-C");
  const gateway = new Caller(/http\S+/.exec(dev.stdout())?.[0] ?? "");
  expect((await gateway.put("/v1/files/hello", "world")).status).toBe(200);
  dev.child.kill("SIGINT");
  expect((await dev.ended).status).toBe(0);
});

test("the status is what logcabin status --json prints", async () => {
  const printed = JSON.parse(await output("logcabin", ["-c", cluster.addresses, "--json", "status"]));
  // A session that closes in between adds to the log.
  const moving = { commitIndex: expect.any(Number), lag: expect.any(Number), storageBytes: expect.any(Number) };
  const members = printed.members.map((member) => ({ ...member, ...moving }));
  expect((await api.get("/v1/status")).json).toEqual({ ...printed, members });
});

test("locks are found wherever they are, among any number of files and directories", async () => {
  const { client } = shared;
  const names = Array.from({ length: 40 }, (_, at) => `/found/${at}`);
  await Promise.all(names.flatMap((name) => [client.makeDirectory(name), client.write(`${name}.txt`, "")]));
  const lease = await client.grantLease(60_000);
  const outer = await client.campaign("/found", "outer", { lease });
  const inner = await client.campaign("/found/9/deep", "x".repeat(2000), { lease });
  const locks = [
    { path: "/found", queue: [{ token: outer.token, lease: lease.id, contents: "outer" }], more: false },
    { path: "/found/9/deep", queue: [{ token: inner.token, lease: lease.id }], more: false },
  ];
  expect((await api.get("/v1/locks/")).json).toEqual({ locks, more: false });
  expect((await api.get("/v1/locks/found//9/")).json.locks).toEqual(locks.slice(1));
  expect((await api.get("/v1/locks/nowhere")).json.locks).toEqual([]);
});

test("the OpenAPI document has every route, with the schemas that validate it", async () => {
  const { openapi, paths, components } = (await api.get("/v1/openapi.json")).json;
  expect(openapi).toBe("3.1.0");
  expect(
    Object.fromEntries(Object.entries(paths).map(([path, item]) => [path, Object.keys(item as object).join(" ")])),
  ).toEqual({
    "/v1/files/{path}": "get put delete",
    "/v1/directories/{path}": "get put delete",
    "/v1/usage": "get",
    "/v1/transactions": "post",
    "/v1/watch/{path}": "get",
    "/v1/leases": "post get",
    "/v1/leases/{id}": "get put delete",
    "/v1/locks/{path}": "post delete get",
    "/v1/status": "get",
    "/v1/gateway": "get",
    "/v1/openapi.json": "get",
    "/healthz": "get",
    "/readyz": "get",
    "/metrics": "get",
  });
  const write = paths["/v1/files/{path}"].put;
  expect(write.parameters).toContainEqual(
    expect.objectContaining({ in: "query", name: "lease", schema: expect.objectContaining({ minimum: 1 }) }),
  );
  expect(write.parameters).toContainEqual(expect.objectContaining({ in: "header", name: "if-match" }));
  const namesIn = (path: string, method: string) =>
    paths[`/v1/${path}/{path}`][method].parameters.map(({ name }) => name);
  expect(namesIn("files", "put")).toContain("ttlMs");
  expect(namesIn("watch", "get")).toContain("initial");
  for (const path of ["files", "directories"]) {
    expect(namesIn(path, "get")).toEqual(expect.arrayContaining(["waitMs", "if-none-match"]));
  }
  expect(paths["/v1/locks/{path}"].post.requestBody).toEqual({ ...write.requestBody, required: false });
  expect(Object.keys(write.requestBody.content)).toEqual(["application/octet-stream"]);
  expect(write.responses[412].content["application/problem+json"].schema.$ref).toBe("#/components/schemas/Problem");
  expect(components.schemas.Problem.required).toContain("mayHaveBeenApplied");
});
