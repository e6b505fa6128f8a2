// Watches as real readers see them: the `eventsource` package, and Python's `requests`.
import { EventSource } from "eventsource";
import { expect, onTestFinished, test } from "vitest";
import { metricOf } from "../support/metrics.js";
import { launch } from "../support/programs.js";
import { lacksRequests, PYTHON } from "../support/tools.js";
import { breakableLink } from "./link.js";
import { expectProblem, ownGateway, sharedGateway } from "./support.js";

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
  const metric = (name: string) => metricOf(new URL(gateway.url).host, `logcabin_gateway_${name}`);
  await expect.poll(() => metric("waiting_reads")).toBe(1);
  link.cut();
  const { revision } = await client.put("/cut-off", "unseen");

  let block = await stream.nextBlock();
  // One keep-alive may fall due before the gateway can know.
  if (block?.comment) block = await stream.nextBlock();
  expect(block).toMatchObject({ event: "problem", data: expect.stringMatching(/"status":503.*another gateway/) });
  expect(await stream.next()).toBeUndefined();
  await expectProblem(fileWait, 503, "TimeoutError");
  expect((await lockWait).json).toMatchObject({ status: 503, error: "TimeoutError", mayHaveBeenApplied: true });
  expect(await metric("cluster_up")).toBe(0);

  link.mend();
  for (const each of [api, gateway]) {
    expect((await (await each.watch("cut-off", { "last-event-id": position })).next())?.id).toBe(String(revision));
  }
  await expect.poll(() => metric("cluster_up")).toBe(1);
});
