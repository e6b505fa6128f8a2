// What the configurations in config/ are for, and what goes wrong without them.
import { EventSource } from "eventsource";
import { describe, expect, onTestFinished, test } from "vitest";
import { freePort } from "../../src/testing/free-port.js";
import { PROXIES, type ProxyName } from "../support/proxies.js";
import { lacks } from "../support/tools.js";
import { sharedBrowser } from "./browser.js";
import { answerTrap, breakableLink } from "./link.js";
import { expectProblem, gatewayProcess, ownGateway, ownProxy, sharedGateway } from "./support.js";

const shared = sharedGateway();
const openPage = sharedBrowser();

function inFront(name: ProxyName, edit?: (text: string) => string) {
  return ownProxy(name, [shared.api.url, shared.api.url], edit);
}

/** nginx as most people set it up. */
function plainNginx(location: string) {
  return () => `upstream gateways { server 127.0.0.1:8254; server 127.0.0.1:8255; }
    server { listen 127.0.0.1:8080; location /logcabin/ { include /etc/nginx/proxy_params; ${location} } }`;
}

/** Sends a conditional PUT, and kills the gateway that has applied it before its answer gets out. */
async function killDuringWrite(name: ProxyName, path: string, edit?: (text: string) => string) {
  const doomed = await gatewayProcess(shared.cluster.addresses);
  const trap = await answerTrap(doomed.url, () => (doomed.child.kill("SIGKILL") ? doomed.ended : undefined));
  const proxy = await ownProxy(name, [trap, shared.api.url], edit);
  for (let count = 0; ; count++) {
    const file = `${path}-${count}`;
    const answer = await proxy.put(`/v1/files${file}`, "once", { "if-none-match": "*", connection: "close" });
    expect(await shared.client.readText(file)).toBe("once");
    if (doomed.child.killed) return answer;
    expect(count, "the first gateway gets a turn").toBeLessThan(10);
  }
}

async function removeDots(name: ProxyName, edit?: (text: string) => string) {
  const { client } = shared;
  await client.write("/app/kept", "x", { parents: true });
  expect((await shared.api.put("/v1/files/app/users%2F..%2Ffile?parents", "x")).status).toBe(200);
  expect((await (await inFront(name, edit)).delete("/v1/directories/app/users%2F..")).status).toBe(200);
  return (await client.readTree("/app")).files.map(({ path }) => path);
}

for (const name of PROXIES) {
  describe.skipIf(lacks(name))(name, () => {
    test("a name of dots stays a name", async () => {
      expect(await removeDots(name)).toEqual(["/app/kept"]);
    });

    test("a change whose gateway is killed before it answers is not sent again, or said to have failed", async () => {
      const { status, json } = await killDuringWrite(name, `/killed-behind-${name}`);
      expect([status, json]).toEqual([502, undefined]);
    });

    test("changes and reads go to the gateway that is up", async () => {
      const down = `http://127.0.0.1:${await freePort()}`;
      const proxy = await ownProxy(name, [down, shared.api.url]);
      const value = "x".repeat(100_000);
      const answers = await Promise.all([1, 2, 3, 4].map((at) => proxy.put(`/v1/files/spared-${at}`, value)));
      expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 200]);
      expect((await proxy.get("/v1/files/spared-1")).text).toBe(value);
    });

    test("an EventSource outlasts a time with no gateway, and misses nothing", async () => {
      const { client, cluster } = shared;
      const gateway = await ownGateway(cluster.addresses);
      const proxy = await ownProxy(name, [gateway.url, gateway.url]);
      const source = new EventSource(`${proxy.url}/v1/watch/outage-${name}.html`);
      onTestFinished(() => source.close());
      const seen: string[] = [];
      let breaks = 0;
      source.onmessage = ({ data }) => seen.push(JSON.parse(data).changes[0].contents);
      source.onerror = () => breaks++;
      await expect.poll(() => source.readyState).toBe(source.OPEN);
      await gateway.stop();
      await client.write(`/outage-${name}.html`, "meanwhile");
      await expect.poll(() => breaks).toBeGreaterThan(1);
      await ownGateway(cluster.addresses, { port: Number(new URL(gateway.url).port) });
      await expect.poll(() => seen).toEqual(["meanwhile"]);
    });

    test("it serves the sub-path and nothing else, or with the prefix replaced by a slash, the root", async () => {
      const proxy = await inFront(name);
      const { origin } = new URL(proxy.url);
      expect((await fetch(proxy.url)).url).toBe(`${proxy.url}/`);
      expect((await fetch(`${origin}/v1/status`)).status).toBe(404);
      const atRoot = await inFront(name, (text) => text.replaceAll("/logcabin/", "/"));
      expect(new URL(atRoot.url).pathname).toBe("/");
      expect([(await atRoot.get("/")).status, (await atRoot.get("/v1/gateway")).status]).toEqual([200, 200]);
    });

    test("a page at the proxy's address may write, and one at another port may not", async () => {
      const proxy = await inFront(name);
      const post = async (origin: string) => (await proxy.post("/v1/transactions", {}, { origin })).status;
      expect([await post(new URL(proxy.url).origin), await post("http://127.0.0.1:1")]).toEqual([200, 403]);
    });
  });
}

describe.skipIf(lacks("haproxy"))("HAProxy's health check", () => {
  test("takes out a gateway that is cut off, and when both are, they still answer for themselves", async () => {
    const links = [await breakableLink(shared.cluster.addresses), await breakableLink(shared.cluster.addresses)];
    const gateways = [await ownGateway(links[0].address, { readOnly: true }), await ownGateway(links[1].address)];
    const proxy = await ownProxy("haproxy", [gateways[0].url, gateways[1].url]);
    const answering = async () => {
      const answers = await Promise.all([1, 2, 3, 4].map(() => proxy.get("/v1/gateway")));
      return [...new Set(answers.map(({ json }) => (json.readOnly ? "first" : "second")))].sort();
    };
    await expect.poll(answering).toEqual(["first", "second"]);
    links[0].cut();
    await expect.poll(answering).toEqual(["second"]);
    links[1].cut();
    await expect.poll(answering).toEqual(["first", "second"]);
    for (const link of links) link.mend();
  });
});

test.skipIf(lacks("nginx"))("a path that nginx refuses in a URL can be named in a transaction", async () => {
  const proxy = await inFront("nginx");
  for (const path of ["/nul\0", "/climbs/../../../../out"]) {
    expect([400, 405]).toContain((await proxy.put(`/v1/files/${encodeURIComponent(path)}?parents`, "url")).status);
    await proxy.post("/v1/transactions", { operations: [{ op: "write", path, contents: "named", parents: true }] });
    expect(await shared.client.readText(Buffer.from(path))).toBe("named");
  }
});

describe.skipIf(lacks("nginx"))("nginx as it is usually set up", () => {
  const usual = plainNginx("proxy_pass http://gateways/;");

  test("removes the parent of a name of dots, as the manual warns", async () => {
    expect(await removeDots("nginx", usual)).toEqual([]);
  });

  test("reports an applied change as refused, as the manual warns", async () => {
    const { json } = await killDuringWrite("nginx", "/resent", usual);
    expect(json).toMatchObject({ status: 412, mayHaveBeenApplied: false });
  });

  test("weakens the ETag of what it compresses, and the remedy in the refusal works", async () => {
    const [proxy, file] = [await inFront("nginx", usual), "/v1/files/compressed"];
    await proxy.put(file, "x".repeat(100));
    const replaceAfterReading = async (encoding: string) => {
      const { etag = "" } = (await proxy.get(file, { "accept-encoding": encoding })).headers;
      return proxy.put(file, "y", { "if-match": etag });
    };
    await expectProblem(replaceAfterReading("gzip"), 412, "ConditionError", /read with "Accept-Encoding: identity"/);
    expect((await replaceAfterReading("identity")).status).toBe(200);
  });

  test.skipIf(lacks("chromium"))("shows the console under a sub-path, though it drops the port", async () => {
    await shared.client.write("/shown/file", "through nginx", { parents: true });
    const { shows } = await openPage(`${(await inFront("nginx", usual)).url}/#/tree/shown/file`);
    await shows(".value").toBe("through nginx");
    await shared.client.write("/shown/file", "changed");
    await shows(".value").toBe("changed");
  });
});
