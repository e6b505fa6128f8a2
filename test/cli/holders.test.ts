import { hostname } from "node:os";
import { expect, test } from "vitest";
import { InvalidArgumentError, LeaseExpiredError, LimitError } from "../../src/client/index.js";
import { MAX_PAGE_LEASED_PATHS } from "../../src/protocol/limits.js";
import { expectProblem, ownGateway } from "../gateway/support.js";
import { sharedCluster } from "../support/clusters.js";
import { output, run, start } from "../support/programs.js";

const cluster = sharedCluster({ size: 1 });
const call = (...args: string[]) => ["logcabin", args, { env: { LOGCABIN_CLUSTER: cluster.addresses } }] as const;
const json = async (...args: string[]) => JSON.parse(await output(...call(...args, "--json")));
const HOSTILE = "nightly\n\x1b[2J<b>é";

test("a lease names its program, host and pid, unless it is given a label", async () => {
  const client = cluster.client();
  const writer = start(...call("write", "--ttl", "1h", "/named", "", "--json"));
  const { lease } = JSON.parse((await writer.ended).stdout);
  expect(await json("lease", "show", `${lease}`)).toEqual({
    ...{ id: lease, ttlMs: 3_600_000, remainingMs: expect.any(Number), files: 1 },
    ...{ label: `logcabin on ${hostname()}, pid ${writer.child.pid}`, owner: "", paths: ["/named"] },
  });
  await client.register("/registered", "", { label: "registry" });
  await client.lock("/locked", { label: "locker" });
  await client.lock("/plain");
  await client.grantLease(60_000, { label: "" });
  const labels = (await client.listLeases({ labels: true })).map(({ label }) => label);
  expect(labels.slice(-4)).toEqual(["registry", "locker", expect.stringMatching(`, pid ${process.pid}$`), ""]);
  await client.close();
});

test("a label that cannot be honoured is refused, and calls with no lease let the key through", async () => {
  const client = cluster.client();
  const lease = await client.grantLease(60_000, { label: "é".repeat(128) });
  await expect(client.grantLease(60_000, { label: "é".repeat(129) })).rejects.toThrow(LimitError);
  await expect(client.lock("/l", { label: "x".repeat(2 ** 21) })).rejects.toThrow("the limit is 256; shorten it");
  await expect(client.lock("/l", { lease, label: "other" })).rejects.toThrow("give it to grantLease");
  for (const label of [5, "\ud800"] as string[]) {
    await expect(client.grantLease(60_000, { label })).rejects.toThrow(InvalidArgumentError);
  }
  const programsOwn = { timeoutMs: 30_000, label: 1, labels: [] };
  await client.write("/l", "", programsOwn);
  await lease.revoke();
  await expect(client.getLease(lease)).rejects.toThrow(LeaseExpiredError);
  expect(await run(...call("--detailed-exit-codes", "lease", "show", `${lease.id}`))).toMatchObject({ status: 66 });
});

test("lease show prints every path, over several pages, and keeps a label as text", async () => {
  const client = cluster.client();
  const lease = await client.grantLease(600_000, { label: HOSTILE });
  const lock = await client.lock("/z", { lease });
  const paths = Array.from({ length: MAX_PAGE_LEASED_PATHS }, (_, at) => `/many-${10_000 + at}`);
  for (let at = 0; at < paths.length; at += 1000) {
    const operations = paths.slice(at, at + 1000).map((path) => ({ op: "write" as const, path, contents: "", lease }));
    await client.transaction({ operations });
  }
  await client.write(Buffer.from("/\xff", "latin1"), "", { lease });
  const lines = (await output(...call("lease", "show", `${lease.id}`))).trimEnd().split("\n");
  expect(lines.slice(3).map((line) => line.replace(/ +/, " "))).toEqual([
    ...["files 5002", "label nightly\\x0a\\x1b[2J<b>é", "owner -"],
    ...[lock.condition.path, ...paths, "/\\xff"].map((path) => `path ${path}`),
  ]);
  expect(await output(...call("lease", "list", "--labels"))).toMatch(/LABEL\n.* 5002 +nightly\\x0a\\x1b/s);

  const api = await ownGateway(cluster.addresses);
  const first = (await api.get(`/v1/leases/${lease.id}`)).json;
  expect([first.label, first.files, first.more]).toEqual([HOSTILE, 5002, true]);
  const rest = (await api.get(`/v1/leases/${lease.id}?after=${first.paths.at(-1)}`)).json;
  expect(rest).toMatchObject({ paths: [paths.at(-1), { pathBase64: btoa("/\xff") }], more: false });
  await client.close();
});

test("over HTTP, a lease has the caller's label, or names the caller and not the gateway", async () => {
  const api = await ownGateway(cluster.addresses);
  const grant = (label?: unknown) => api.post("/v1/leases", { ttlMs: 60_000, label }, { "user-agent": "curl/8 (x)" });
  const ids = [(await grant("worker 7")).json.id, (await grant()).json.id];
  expect((await api.get(`/v1/leases/${ids[0]}`)).json).toEqual({
    ...{ id: ids[0], ttlMs: 60_000, remainingMs: expect.any(Number), files: 0 },
    ...{ label: "worker 7", owner: "", paths: [], more: false },
  });
  expect((await api.get("/v1/leases?labels")).json.leases.at(-1).label).toBe("curl/8 over HTTP from 127.0.0.1");
  expect((await api.get("/v1/leases")).json.leases.at(-1)).not.toHaveProperty("label");
  const { lease } = (await api.put("/v1/files/brief?ttlMs=60000", "", { "user-agent": "wget" })).json;
  expect((await api.get(`/v1/leases/${lease}`)).json.label).toBe("wget over HTTP from 127.0.0.1");
  await expectProblem(grant("x".repeat(257)), 413, "LimitError", /256/);
  await expectProblem(grant(7), 400, "InvalidArgumentError", /label/);
  await api.delete(`/v1/leases/${ids[1]}`);
  await expectProblem(api.get(`/v1/leases/${ids[1]}`), 410, "LeaseExpiredError");
});

test("a lock that waits, times out or will not wait names the holder", async () => {
  const client = cluster.client();
  const lease = await client.grantLease(600_000, { label: HOSTILE });
  await client.lock("/job", { lease });
  const holder = `${JSON.stringify(HOSTILE)} (lease ${lease.id})`;
  const waiter = start(...call("lock", "--label", "second", "/job", "echo", "ran"));
  const quiet = start(...call("-q", "lock", "/job", "true"));
  const refusals = ["--no-wait", "--timeout=1s"].map((flag) =>
    run(...call("-q", "--detailed-exit-codes", "lock", flag, "/job", "true")),
  );
  for (const { status, stderr } of await Promise.all(refusals))
    expect([status, stderr]).toEqual([73, expect.stringContaining(holder)]);
  await expect.poll(waiter.stderr).toBe(`logcabin: waiting for the lock "/job"; it is held by ${holder}\n`);
  expect(await client.listLeases({ labels: true })).toContainEqual(expect.objectContaining({ label: "second" }));
  await lease.revoke();
  expect(await waiter.ended).toMatchObject({ status: 0, stdout: "ran\n" });
  expect(await quiet.ended).toMatchObject({ status: 0, stderr: "" });
});

test("clients lists each member's connections, busiest first, and no peer's", async () => {
  const busy = cluster.client();
  const watches = await Promise.all(["/a", "/b", "/c"].map((path) => busy.watch(path)));
  await Promise.all(Array.from({ length: 2000 }, () => busy.stat("/")));
  watches[0].close();
  await busy.stat("/");
  const { clients, members } = await json("clients");
  expect(clients[0]).toEqual({
    ...{ server: "1", address: expect.stringMatching(/^127\.0\.0\.1:\d+$/), protocol: "logcabin", identity: null },
    ...{ ageMs: expect.any(Number), watches: 2, requests: expect.any(Number), recentRequests: clients[0].requests },
  });
  expect(clients[0].requests).toBeGreaterThan(2000);
  expect(members).toMatchObject(["1", "2"].map((id) => ({ id, omitted: 0, problem: null })));
  // The leader has sent the observer a message for each write above.
  expect(clients.filter(({ server, requests }) => server === "2" && requests > 5)).toEqual([]);

  await cluster.observers[0].stop("SIGKILL");
  const { status, stdout, stderr } = await run(...call("clients"));
  expect(stdout).toMatch(
    /^SERVER +ADDRESS +PROTOCOL +AGE +WATCHES +REQUESTS +RECENT +IDENTITY\n1 +\S+ +logcabin +\d+ s +2 /,
  );
  expect([status, stderr]).toEqual([1, expect.stringContaining(`not listed:\n  ${cluster.observers[0].address}: `)]);
});
