import { randomBytes } from "node:crypto";
import { once } from "node:events";
import net from "node:net";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { MIB } from "../../src/protocol/limits.js";
import { freePort } from "../../src/testing/free-port.js";
import { ownCluster, raftStats, spareServer } from "../support/clusters.js";
import { output } from "../support/programs.js";

/** 2 Mbit/s. */
const BYTES_PER_MS = 250;
const PIECE_BYTES = 5000;

/** A way to a local port, whose connections share one narrow link toward it. Returns its address. */
async function narrowWayTo(port: number) {
  let busyUntil = 0;
  async function* paced(source: AsyncIterable<Buffer>) {
    for await (const chunk of source) {
      for (let at = 0; at < chunk.length; at += PIECE_BYTES) {
        const piece = chunk.subarray(at, at + PIECE_BYTES);
        busyUntil = Math.max(busyUntil, performance.now()) + piece.length / BYTES_PER_MS;
        await sleep(busyUntil - performance.now());
        yield piece;
      }
    }
  }
  const listener = net.createServer({ noDelay: true }, (inbound) => {
    const outbound = net.connect({ port, host: "127.0.0.1", noDelay: true });
    pipeline(inbound, paced, outbound).catch(() => {});
    pipeline(outbound, inbound).catch(() => {});
  });
  onTestFinished(() => void listener.close());
  await once(listener.listen(0, "127.0.0.1"), "listening");
  return `127.0.0.1:${(listener.address() as net.AddressInfo).port}`;
}

test("an observer is added over a steady 2 Mbit/s, though a chunk and an append each take seconds", async () => {
  const cluster = await ownCluster({ size: 1 });
  const client = cluster.client();
  const { revision } = await client.put("/in-snapshot", randomBytes(MIB));
  await output("logcabinctl", ["-s", cluster.addresses, "snapshot", "start"]);
  const snapshotIndex = async () => (await raftStats(client, cluster.servers[0])).lastSnapshotIndex;
  await expect.poll(snapshotIndex).toBeGreaterThanOrEqual(revision);
  const latest = await client.put("/in-log", randomBytes(MIB));

  const port = await freePort();
  const [near, far] = [`127.0.0.1:${port}`, await narrowWayTo(port)];
  await (await spareServer(2, { listenAddresses: near, advertiseAddresses: far })).start();
  expect(await output("logcabin", ["-c", cluster.addresses, "members", "add", "--observer", far])).toContain(
    "observer",
  );
  const { lastLogIndex } = (await client.serverStats(near)).raft as { lastLogIndex: number };
  expect(lastLogIndex).toBeGreaterThan(latest.revision);
});
