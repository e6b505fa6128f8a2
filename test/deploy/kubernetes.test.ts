import { expect, test } from "vitest";
import type { ClusterHealth } from "../../src/client/cluster/health.js";
import { MIB } from "../../src/protocol/limits.js";
import { memoryWarning } from "../../src/server/process/memory.js";
import { textOf } from "../docs/pages.js";
import { lacks, lacksNamespaces } from "../support/tools.js";
import { environmentOf, GATEWAYS, newClaim, newSecret, type Pod, publish, SERVERS, startPod } from "./manifest.js";
import { logcabinIn, Site } from "./site.js";

const TOKEN = "0123456789abcdef".repeat(4);

async function startWriter(site: Site, gateway: Pod) {
  const script = "/opt/logcabin-ts/test/deploy/writer.mjs";
  const command = ["node", script, SERVERS.spec.serviceName as string, gateway.urlOf("http"), TOKEN];
  const { stdout, stderr, stop } = await site.run({ hostname: "application", command });
  const untilMoreIsWritten = async () => {
    const { length } = stdout();
    const countOf = (way: string) => stdout().slice(length).split(way).length - 1;
    await expect.poll(() => stderr() || Math.min(countOf("library"), countOf("gateway")) >= 10).toBe(true);
  };
  return { untilMoreIsWritten, stop };
}

/** Alive, so not restarted; and not ready, so no update or drain goes on. */
async function expectWaiting(pod: Pod, reason: string) {
  await expect.poll(async () => (await pod.probe("readinessProbe")).body, { interval: 100 }).toContain(reason);
  expect([await pod.probe("livenessProbe"), await pod.probe("readinessProbe")]).toMatchObject([
    { status: 200 },
    { status: 503 },
  ]);
}

test.skipIf(lacksNamespaces() || lacks("ip") || lacks("curl"))(
  "the manifest's pods form a cluster, and lose no write through an update, a lost volume and a power cut",
  async () => {
    const site = await Site.create();
    const count = SERVERS.spec.podManagementPolicy === "Parallel" ? SERVERS.spec.replicas : 1;
    const [gateway, ...pods] = await Promise.all([
      startPod(site, GATEWAYS, 0, newSecret(TOKEN)),
      ...Array.from({ length: count }, (_, ordinal) => startPod(site, SERVERS, ordinal, newClaim())),
    ]);
    const writer = await startWriter(site, gateway);
    const health = async (): Promise<ClusterHealth> =>
      JSON.parse((await site.get(`${gateway.urlOf("http")}/v1/status`, TOKEN)).body || "{}");
    const untilWhole = async () => {
      await Promise.all(pods.map((pod) => pod.untilReady()));
      await expect.poll(health, { interval: 100 }).toMatchObject({ failuresTolerated: 1 });
      await writer.untilMoreIsWritten();
    };
    const leader = async () => pods[Number((await health()).leader) - 1];
    const recreate = async ({ ordinal, volume }: Pod, changes: { volume?: string; ip?: string } = {}) => {
      pods[ordinal] = await startPod(site, SERVERS, ordinal, changes.volume ?? volume, changes.ip);
      return pods[ordinal];
    };

    // At first no name resolves, and then all but one.
    for (const pod of pods) await expectWaiting(pod, "logcabin-0.logcabin.shop.svc:5254, which does not answer");
    await gateway.untilReady();
    expect((await site.get(`${gateway.urlOf("http")}/v1/status`)).status).toBe(401);
    await publish(site, pods.slice(0, 2));
    await expectWaiting(pods[0], "logcabin-2.logcabin.shop.svc:5254, which does not answer");
    await publish(site, pods);
    await untilWhole();

    // A rolling update waits for nothing but the probe. Each name is stale until its new pod is running.
    for (const old of pods.toReversed()) {
      expect(await old.stop()).toMatchObject({ status: 0 });
      await writer.untilMoreIsWritten();
      const pod = await recreate(old);
      await publish(site, pods);
      await pod.untilReady();
    }
    await untilWhole();

    // The node of the first listed server is lost with its volume, and then that of the leader.
    for (const choose of [() => pods[0], leader]) {
      const lost = await choose();
      await lost.vanish();
      await writer.untilMoreIsWritten();
      await expectWaiting(await recreate(lost, { volume: newClaim() }), "is waiting for");
      await publish(site, pods);
      await untilWhole();
    }

    // All lose power. They return with each other's addresses, so that each stale name leads to the wrong server.
    const before = [...pods];
    await Promise.all(before.map((pod) => pod.vanish()));
    await expectWaiting(await recreate(before[0], { ip: before[1].ip }), "not ready");
    expect((await gateway.probe("livenessProbe")).status).toBe(200);
    await Promise.all([recreate(before[1], { ip: before[2].ip }), recreate(before[2], { ip: before[0].ip })]);
    await expect.poll(() => pods.every(({ stderr }) => stderr().includes("cannot reach"))).toBe(true);
    await publish(site, pods);
    await untilWhole();

    const [, name, words] = /`kubectl exec (\S+) -- logcabin (.*)`/.exec(textOf("docs/containers.md")) ?? [];
    const byHand = pods.find(({ hostname }) => hostname === name) as Pod;
    expect(await logcabinIn(byHand, words)).toContain("The cluster can take 1 more failure.");
    expect(await logcabinIn(byHand, "verify")).toMatch(/^Compared 3 members .* nothing differs/);
    expect(await writer.stop()).toMatchObject({ status: 0, stderr: "" });
    expect(await gateway.stop()).toMatchObject({ status: 0 });
  },
);

test("the manifest gives a server the memory and the heap that a full tree needs", () => {
  const { LOGCABIN_MAX_TREE_BYTES, NODE_OPTIONS } = environmentOf(SERVERS);
  const { memory } = SERVERS.spec.template.spec.containers[0].resources.limits;
  const allowance = {
    memoryBytes: Number(/^(\d+)Gi$/.exec(memory)?.[1]) * 1024 * MIB,
    heapBytes: Number(/--max-old-space-size=(\d+)/.exec(NODE_OPTIONS)?.[1]) * MIB,
  };
  expect(memoryWarning(Number(LOGCABIN_MAX_TREE_BYTES), allowance)).toBeUndefined();
});
