import { expect, test } from "vitest";
import { ownClient, ownCluster } from "../support/clusters.js";
import { snapshotVolumes, untilFirstEpoch, writePast } from "../support/rollback.js";
import { expectProblem, gatewayProcess, ownGateway } from "./support.js";

test("streams and lock waits end at a rollback that the gateway slept through, and do not resume", async () => {
  const { servers, addresses } = await ownCluster({ size: 1 });
  const api = await gatewayProcess(addresses, ["--listen", "127.0.0.1:0", "--timeout", "60s"]);
  const client = ownClient(addresses);
  await untilFirstEpoch(servers[0]);
  await client.lock("/lock", { ttlMs: 600_000 });
  const { id: lease } = (await api.post("/v1/leases", { ttlMs: 600_000 })).json;
  const waiting = api.post(`/v1/locks/lock?lease=${lease}&waitMs=300000`);
  await expect.poll(() => client.list("/lock")).toHaveLength(2);
  const [plain, withEpochs] = [await api.watch("a"), await api.watch("a?epochs")];
  const keptId = (await withEpochs.nextBlock())?.id as string;
  const putBack = snapshotVolumes(servers);

  await writePast(client, Number.parseInt(keptId, 10) + 10);
  const { revision } = await client.put("/a", "lost");
  const [plainId, epochId] = [(await plain.next())?.id as string, (await withEpochs.next())?.id as string];
  expect([plainId, epochId]).toEqual([String(revision), expect.stringMatching(`^${revision}-[1-9]\\d*$`)]);
  api.child.kill("SIGSTOP");
  await putBack();
  const fresh = ownClient(addresses);
  const written = await fresh.put("/a", "new");
  await writePast(fresh, revision + 20);
  api.child.kill("SIGCONT");

  const problem = await plain.next();
  expect([problem?.event, JSON.parse(problem?.data ?? "").status]).toEqual(["problem", 410]);
  expect(await waiting).toMatchObject({ status: 410, json: { error: "LeaseExpiredError" } });
  const other = await ownGateway(addresses);
  // An EventSource comes back with the problem's id. Only the gateway that saw the lost revisions knows a bare one.
  for (const [gateway, id] of [
    [other, problem?.id as string],
    [other, epochId],
    [api, plainId],
  ] as const) {
    await expectProblem(gateway.get("/v1/watch/a", { "last-event-id": id }), 410, "HistoryLostError");
  }
  // A reader that saw nothing of what was lost goes on, and so does one that reads afresh.
  const resumed = await other.watch("a?epochs", { "last-event-id": keptId });
  expect((await resumed.next())?.id).toMatch(new RegExp(`^${written.revision}-`));
  const { headers } = await api.get("/v1/files/a");
  const afresh = await api.watch("a", { "last-event-id": String(headers["logcabin-revision"]) });
  const next = await fresh.put("/a", "next");
  expect((await afresh.next())?.id).toBe(String(next.revision));
});
