import fs from "node:fs";
import { expect, test } from "vitest";
import { launch, ROOT } from "../support/programs.js";
import { lacks } from "../support/tools.js";
import { expectProblem, ownGateway, sharedGateway, untilOpen } from "./support.js";

const shared = sharedGateway();
const { api } = shared;

test("requests are counted and timed by operation, with none of a caller's text", async () => {
  await api.put("/v1/files/secret-name", "secret-value");
  for (const path of ["/v1/files/secret-name", "/v1/files/secret-other", "/secret-route", "/?secret"])
    await api.get(path);
  await api.get("/v1/files/secret-name?waitMs=1", { "if-none-match": "*" });
  const { response } = await api.watch("secret-name");
  await untilOpen([api], "open_streams", 1);
  const { socket } = api.connect();
  socket.write("GET /v1/files/secret-other?waitMs=300000 HTTP/1.1\r\nHost: localhost\r\n\r\n");
  await untilOpen([api], 'limit_used_ratio{limit="streams_and_waits"}', 2 / 10_000);
  for (const each of [response, socket]) each.destroy();
  await untilOpen([api], 'limit_used_ratio{limit="streams_and_waits"}', 0);

  const { text, headers } = await api.get("/metrics");
  const series = text.split("\n").filter((line) => /^[^#]/.test(line));
  expect([headers["content-type"], text.includes("secret")]).toEqual([expect.stringMatching(/^text\/plain/), false]);
  expect(series.filter((line) => !line.startsWith("logcabin_gateway_"))).toEqual([]);
  expect(series.map((line) => line.slice("logcabin_gateway_".length))).toEqual(
    expect.arrayContaining([
      ...["200", "404", "304", "499"].map((status) => `requests_total{operation="readFile",status="${status}"} 1`),
      'requests_total{operation="unknown",status="404"} 1',
      'requests_total{operation="console",status="200"} 1',
      'requests_total{operation="watch",status="200"} 1',
      'request_duration_seconds_count{operation="readFile"} 2',
      "cluster_up 1",
    ]),
  );
  expect(text).not.toContain('duration_seconds_count{operation="watch"}');
});

test("a token guards them, and then Prometheus may dial any address", async () => {
  const gateway = await ownGateway(shared.cluster.addresses, { token: "sesame", allowedHosts: ["config.example"] });
  const host = "10.1.2.3:8254";
  await expectProblem(gateway.get("/metrics", { host }), 401, "PermissionError");
  expect((await gateway.get("/metrics", { host, authorization: "Bearer sesame" })).status).toBe(200);
  await expectProblem(api.get("/metrics", { host }), 403, "PermissionError");
});

test.skipIf(lacks("promtool"))("promtool accepts them, and the alerts on them", async () => {
  const input = (await api.get("/metrics")).text;
  const runs = [
    launch(["promtool", "check", "metrics"], { input }),
    launch(["promtool", "test", "rules", `${ROOT}test/gateway/alerts.test.yaml`]),
  ];
  for (const { ended } of runs) expect(await ended).toMatchObject({ status: 0, stderr: "" });
  const named = fs.readFileSync(`${ROOT}config/alerts.yaml`, "utf8").match(/logcabin_gateway_\w+/g) ?? [];
  expect([named.length > 0, named.filter((name) => !input.includes(`\n${name}`))]).toEqual([true, []]);
});
