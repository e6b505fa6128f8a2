import { expect, test } from "vitest";
import { ownCluster } from "../support/clusters.js";
import { expectProblem, gatewayProcess } from "./support.js";

test("with ?stale, every kind of read outlasts the leader and says its revision", async () => {
  const cluster = await ownCluster();
  const api = await gatewayProcess(cluster.addresses, ["--listen", "127.0.0.1:0", "--read-from", "any", "-t", "3s"]);
  const { revision } = (await api.put("/v1/files/app/flag?parents", "on")).json;
  const stale = () => api.get("/v1/files/app/flag?stale");
  expect([(await api.get("/v1/files/app/flag")).text, (await stale()).text]).toEqual(["on", "on"]);
  await expect
    .poll(async () => (await api.get("/v1/status")).json.members.map(({ commitIndex }) => commitIndex >= revision))
    .toEqual([true, true, true]);
  for (const server of cluster.servers.slice(1)) await server.stop("SIGKILL");

  await expectProblem(api.get("/v1/files/app/flag"), 503, "TimeoutError");
  const { text, headers } = await stale();
  expect([text, Number(headers["logcabin-revision"]) >= revision]).toEqual(["on", true]);
  expect((await api.get("/v1/directories/app?stale")).json).toMatchObject({ names: ["flag"] });
  expect((await api.get("/v1/directories/app?stale&recursive")).json.files).toMatchObject([{ contents: "on" }]);
  const transact = (op: string) => api.post("/v1/transactions?stale", { operations: [{ op, path: "/app/flag" }] });
  expect((await transact("read")).json.results).toMatchObject([{ contents: "on" }]);
  await expectProblem(transact("removeFile"), 400, "InvalidArgumentError", /stale is for reads/);
  await expectProblem(api.put("/v1/files/app/flag?stale", ""), 400, "InvalidArgumentError", /unknown query parameter/);
});
