// Watches and waits as real readers see them, the manual's examples among them, and through outages.
import { EventSource } from "eventsource";
import { expect, onTestFinished, test } from "vitest";
import { blocksOf } from "../docs/pages.js";
import { Authority, contentsOf } from "../support/authority.js";
import { ownClient, ownCluster, scratchFolder } from "../support/clusters.js";
import { launch } from "../support/programs.js";
import { snapshotVolumes, untilFirstEpoch, writePast } from "../support/rollback.js";
import { secureServer } from "../support/secure-servers.js";
import { lacks, lacksRequests, PYTHON } from "../support/tools.js";
import { breakableLink } from "./link.js";
import { exhaustHistory, expectProblem, gatewayProcess, ownGateway, sharedGateway, untilOpen } from "./support.js";

const shared = sharedGateway();

test("an EventSource misses no write made while its gateway restarts, even before its first change", async () => {
  const { client, cluster } = shared;
  const gateway = await ownGateway(cluster.addresses);
  const source = new EventSource(`${gateway.url}/v1/watch/restarted`);
  onTestFinished(() => source.close());
  const seen: string[] = [];
  source.onmessage = ({ data }) => seen.push(JSON.parse(data).changes[0].contents);
  await expect.poll(() => source.readyState).toBe(source.OPEN);
  await gateway.stop();
  await expect.poll(() => source.readyState).toBe(source.CONNECTING);
  await client.write("/restarted", "meanwhile");
  await ownGateway(cluster.addresses, { port: Number(new URL(gateway.url).port) });
  await expect.poll(() => source.readyState).toBe(source.OPEN);
  await client.write("/restarted", "afterwards");
  await expect.poll(() => seen.at(-1)).toBe("afterwards");
  expect(seen).toEqual(["meanwhile", "afterwards"]);
});

test.skipIf(lacksRequests())("Python's requests passes flags, and reads a stream as UTF-8", async () => {
  const input = `
import json, sys, requests
stream = requests.get(sys.argv[1] + "/v1/watch/python", params={"recursive": True}, stream=True)
stream.raise_for_status()
requests.put(sys.argv[1] + "/v1/files/python/é", params={"parents": True}, data="Ångström ✓".encode()).raise_for_status()
for line in stream.iter_lines(decode_unicode=True):
    if line.startswith("data: "):
        sys.exit(print(json.dumps(json.loads(line[6:])["changes"][-1])))`;
  const { stdout, stderr } = await launch([PYTHON, "-", shared.api.url], { input }).ended;
  expect(stderr).toBe("");
  expect(JSON.parse(stdout)).toEqual({ type: "write", path: "/python/é", contents: "Ångström ✓" });
});

test("a gateway that loses its way to the cluster ends its streams and waits, and serves again once it is back", async () => {
  const { api, client, cluster } = shared;
  const link = await breakableLink(cluster.addresses);
  const gateway = await ownGateway(link.address);
  const stream = await gateway.watch("cut-off");
  const position = (await stream.nextBlock())?.id ?? "";
  await client.lock("/held");
  const lockWait = gateway.post(`/v1/locks/held?waitMs=300000&lease=${(await client.grantLease(60_000)).id}`);
  await expect.poll(() => client.list("/held")).toHaveLength(2);
  const fileWait = gateway.get("/v1/files/cut-off?waitMs=300000");
  await untilOpen([gateway], "waiting_reads", 1);
  link.cut();
  const { revision } = await client.put("/cut-off", "unseen");

  let block = await stream.nextBlock();
  // One keep-alive may fall due before the gateway can know.
  if (block?.comment) block = await stream.nextBlock();
  expect(block).toMatchObject({ event: "problem", data: expect.stringMatching(/"status":503.*another gateway/) });
  expect(await stream.next()).toBeUndefined();
  await expectProblem(fileWait, 503, "TimeoutError");
  expect((await lockWait).json).toMatchObject({ status: 503, error: "TimeoutError", mayHaveBeenApplied: true });
  await untilOpen([gateway], "cluster_up", 0);

  link.mend();
  for (const each of [api, gateway]) {
    expect((await (await each.watch("cut-off", { "last-event-id": position })).next())?.id).toBe(String(revision));
  }
  await untilOpen([gateway], "cluster_up", 1);
});

function runExample(name: string, ...args: string[]) {
  const input = blocksOf("docs/http.md", "python").find((source) => source.startsWith(`# ${name}`)) ?? "";
  return { ...launch([PYTHON, "-", ...args], { input }), source: input };
}

test.skipIf(lacksRequests())("the manual's follower takes under ten lines, and outlasts a restart", async () => {
  const { client, cluster } = shared;
  const gateway = await ownGateway(cluster.addresses);
  const { stdout, source } = runExample("follow.py", `${gateway.url}/v1/watch/followed/flag`);
  expect(source.match(/^[^#\n]/gm)?.length).toBeLessThan(10);
  await expect.poll(stdout).toBe("None\n");
  await client.write("/followed/flag", "på", { parents: true });
  await expect.poll(stdout).toBe("None\npå\n");
  await gateway.stop();
  await client.write("/followed/flag", "av");
  await ownGateway(cluster.addresses, { port: Number(new URL(gateway.url).port) });
  await expect.poll(stdout).toBe("None\npå\nav\n");
  await client.removeDirectory("/followed");
  await expect.poll(stdout).toBe("None\npå\nav\nNone\n");
});

test.skipIf(lacks("curl"))("the manual's line of curl prints each value once", async () => {
  const { api, client } = shared;
  const line = blocksOf("docs/http.md", "sh").find((block) => block.includes("--etag-save")) ?? "";
  const { stdout, child } = launch(["sh", "-c", line.replace("http://127.0.0.1:8254", api.url)], {
    cwd: scratchFolder(),
  });
  await untilOpen([api], "waiting_reads", 1);
  for (const [value, printed] of [
    ["a", "a"],
    ["b", "ab"],
    ["c", "abc"],
  ]) {
    await client.write("/config/flag", value, { parents: true });
    await expect.poll(stdout).toBe(printed);
    await untilOpen([api], "waiting_reads", 1);
  }
  // The last curl would outlive its shell.
  child.kill("SIGKILL");
  await client.removeDirectory("/config");
  await untilOpen([api], "waiting_reads", 0);
});

test.skipIf(lacksRequests())("the manual's candidate queues with its value, and works under the fence", async () => {
  const { api, client } = shared;
  const lock = await client.campaign("/locks/report", "node");
  const { ended } = runExample("lead.py", api.url, "pythön");
  const queue = async () => (await api.get("/v1/locks/locks/report")).json.locks[0]?.queue;
  await expect.poll(queue).toMatchObject([{ contents: "node" }, { contents: "pythön" }]);
  await lock.release();
  expect(await ended).toMatchObject({ status: 0, stderr: "" });
  expect(Number(/\d+/.exec(await client.readText("/report")))).toBeGreaterThan(lock.token);
  expect(await queue()).toBeUndefined();
});

test("with ?initial, a reader that falls behind the history gets the state again, and goes on", async () => {
  const { api, client } = shared;
  const stream = await api.watch("ballast?initial");
  expect((await stream.next())?.event).toBe("state");
  await exhaustHistory(client);
  await exhaustHistory(client);
  const { revision } = await client.put("/ballast", "last");
  let block = await stream.next();
  while (block && !block.event) block = await stream.next();
  expect(JSON.parse(block?.data ?? "")).toMatchObject({ files: [{ contents: "last", stat: { modified: revision } }] });
  const next = await client.put("/ballast", "next");
  expect((await stream.next())?.id).toBe(String(next.revision));
});

test("waits go on through a failover", async () => {
  const cluster = await ownCluster();
  const [client, gateway] = [
    cluster.client(),
    await ownGateway(cluster.addresses, { clientOptions: { timeoutMs: 60_000 } }),
  ];
  await client.makeDirectory("/app");
  const urls = ["files/app/file?", "directories/app?", "directories/app?recursive&"];
  const waits = urls.map(async (url) => {
    const { etag = '""' } = (await gateway.get(`/v1/${url}`)).headers;
    return (await gateway.get(`/v1/${url}waitMs=300000`, { "if-none-match": etag })).text;
  });
  await untilOpen([gateway], "waiting_reads", 3);
  await (await cluster.leader()).stop("SIGKILL");
  await client.write("/app/file", "a new file");
  for (const wait of waits) expect(await wait).toContain("file");
});

test("after a rollback, streams get the state again, waits end, and no subtree passes for unchanged", async () => {
  const { servers, addresses } = await ownCluster({ size: 1 });
  const gateway = await gatewayProcess(addresses, ["--listen", "127.0.0.1:0", "--timeout", "60s"]);
  await untilFirstEpoch(servers[0]);
  await gateway.put("/v1/files/app/file?parents", "old");
  const putBack = snapshotVolumes(servers);
  const { revision } = (await gateway.put("/v1/files/app/file", "lost")).json;
  const subtree = "/v1/directories/app?recursive";
  const held = { "if-none-match": String((await gateway.get(subtree)).headers.etag) };
  const stream = await gateway.watch("app?recursive&initial");
  expect((await stream.next())?.data).toContain('"lost"');
  const wait = gateway.get("/v1/files/app/file?waitMs=300000", { "if-none-match": `"${revision}"` });
  await untilOpen([gateway], "waiting_reads", 1);
  gateway.child.kill("SIGSTOP");
  await putBack();
  const fresh = ownClient(addresses);
  await writePast(fresh, revision + 20);
  gateway.child.kill("SIGCONT");

  expect(await stream.next()).toMatchObject({ event: "state", data: expect.stringContaining('"old"') });
  expect((await wait).text).toBe("old");
  expect((await (await ownGateway(addresses)).get(subtree, held)).json.files).toMatchObject([{ contents: "old" }]);
  const next = await fresh.put("/app/file", "new");
  expect((await stream.next())?.id).toBe(String(next.revision));
});

test.skipIf(lacks("openssl"))(
  "states and waits keep to the subtree that the gateway's certificate allows",
  async () => {
    const authority = new Authority(scratchFolder(), "root");
    const server = await secureServer(1, authority.issue("peer", "server"));
    await server.bootstrap();
    await server.start();
    const tls = contentsOf(authority.issue("read-write", "app", { names: "URI:logcabin:/app" }));
    const gateway = await ownGateway(server.address, { clientOptions: { tls, timeoutMs: 60_000 } });
    await untilOpen([gateway], "cluster_up", 1);
    for (const url of ["watch/?recursive&initial", "files/other?waitMs=1", "directories/?waitMs=1"]) {
      await expectProblem(gateway.get(`/v1/${url}`), 403, "PermissionError");
    }
    await expectProblem(gateway.put("/v1/files/other?ttlMs=60000", "x"), 403, "PermissionError");
    const wait = gateway.get("/v1/files/app/file?waitMs=300000");
    await untilOpen([gateway], "waiting_reads", 1);
    const { lease } = (await gateway.put("/v1/files/app/file?parents&ttlMs=60000", "allowed")).json;
    expect((await wait).text).toBe("allowed");
    expect((await (await gateway.watch("app?recursive&initial")).next())?.data).toContain('"allowed"');
    expect((await gateway.get("/v1/leases")).json.leases).toMatchObject([{ id: lease }]);
  },
);

test("a state that is cut short has no id and no end, and its connection is cut", async () => {
  const { client, cluster } = shared;
  const gateway = await ownGateway(cluster.addresses);
  // Far more than the kernel's buffers hold, since JSON takes six characters for each of these bytes.
  for (const name of "abcdef") await client.write(`/vast/${name}`, Buffer.alloc(1 << 20), { parents: true });
  const response = await gateway.open("GET", "/v1/watch/vast?recursive&initial");
  await gateway.stop();
  let received = "";
  const reading = async () => {
    for await (const text of response) received += text;
  };
  await expect(reading()).rejects.toThrow("aborted");
  expect(received.match(/^\w*/gm)).toEqual(["retry", "event", "data"]);
});
