import { expect, onTestFinished, test } from "vitest";
import { ClientParts } from "../../src/client/calls/client-parts.js";
import { runEnvelope } from "../../src/client/calls/transactions.js";
import { extended } from "../../src/protocol/generated/messages.js";
import { encode, toNumber } from "../../src/protocol/values.js";
import { SYSTEM_PLATFORM } from "../../src/rpc/platform.js";
import { ownCluster } from "../support/clusters.js";

test("an envelope is run, or refused whole", async () => {
  const cluster = await ownCluster({ size: 1 });
  const parts = new ClientParts(cluster.addresses, {}, SYSTEM_PLATFORM);
  onTestFinished(() => parts.close());
  const grant = (ttl: number, more = {}) =>
    runEnvelope(parts.session, { kind: "grantLease", body: encode(extended.LeaseGrant, { ttl }), ...more }, {});
  const { revision } = await grant(60_000);
  await expect(grant(1)).rejects.toMatchObject({ name: "LimitError" });
  for (const newer of [{ version: 1000 }, { kind: "fromTheFuture" }]) {
    await expect(grant(60_000, newer)).rejects.toMatchObject({ name: "UnsupportedError", mayHaveBeenApplied: false });
  }
  expect(await cluster.client().listLeases()).toMatchObject([{ id: toNumber(revision) }]);
});
