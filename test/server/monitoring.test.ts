import fs from "node:fs";
import { expect, test } from "vitest";
import { freePort } from "../../src/testing/free-port.js";
import { ownClient, scratchFolder, spareServer } from "../support/clusters.js";
import { launch, ROOT } from "../support/programs.js";
import { lacks } from "../support/tools.js";

async function monitored(id: number) {
  const httpAddress = `127.0.0.1:${await freePort()}`;
  const server = await spareServer(id, { httpAddress });
  if (id === 1) await server.bootstrap();
  await server.start();
  const get = async (route: string) => {
    const response = await fetch(`http://${httpAddress}${route}`);
    return `${response.status} ${await response.text()}`;
  };
  return { server, httpAddress, get };
}

async function pair() {
  const [first, second] = [await monitored(1), await monitored(2)];
  const client = ownClient(first.server.address);
  const join = async () => {
    const servers = [first, second].map(({ server }) => ({ id: server.id, addresses: server.address }));
    await client.setMembership((await client.getMembership()).id, servers);
    await client.transferLeadership("1");
  };
  return { first, second, client, join };
}

test("health follows the process, and readiness the cluster", async () => {
  const { first, second, join } = await pair();
  expect([await second.get("/healthz"), await second.get("/readyz")]).toEqual([
    "200 ok\n",
    "503 not ready: not a member of a cluster\n",
  ]);
  await join();
  await expect.poll(() => second.get("/readyz")).toBe("200 ok\n");
  await first.server.stop("SIGKILL");
  await expect.poll(() => second.get("/readyz")).toBe("503 not ready: no leader\n");
  await expect.poll(() => second.get("/metrics")).toMatch(/^logcabin_failed_elections_total [1-9]/m);
  expect([await second.get("/healthz"), await second.get("/other")]).toEqual([
    "200 ok\n",
    expect.stringMatching(/^404/),
  ]);
});

test("metrics count what happened, and hold none of the users' text", async () => {
  const { first, client, join } = await pair();
  await join();
  await client.write("/private-name", "x", { lease: await client.grantLease(60_000) });
  await client.write("/private-name", "y");
  await client.read("/none").catch(() => {});
  await client.write("/none/none", "").catch(() => {});
  await client.watch("/private-name");
  await expect.poll(() => first.get("/metrics")).toContain("logcabin_watchers 1\n");
  await expect.poll(() => first.get("/metrics")).toContain('logcabin_peer_lag_entries{peer="2"} 0');
  const metrics = await first.get("/metrics");
  for (const line of [
    'requests_total{operation="write",status="ok"} 1',
    'requests_total{operation="write",status="lookup_error"} 1',
    'requests_total{operation="read",status="lookup_error"} 1',
    'requests_total{operation="transaction",status="ok"} 1',
    "sessions 2",
    "leases 1",
    "state_machine_version 4",
    "tree_bytes 359",
  ]) {
    expect(metrics).toContain(`\nlogcabin_${line}\n`);
  }
  for (const name of ["commit_duration", "sync_duration", "event_loop_delay"]) {
    await expect.poll(() => first.get("/metrics")).toMatch(new RegExp(`^logcabin_${name}_seconds_count [1-9]`, "m"));
  }
  expect(metrics).not.toContain("private");

  const names = fs.readFileSync(`${ROOT}config/alerts.yaml`, "utf8").match(/logcabin_\w+/g) ?? [];
  const isTestedElsewhere = /certificate|revocation|observer|gateway/;
  expect(names.filter((name) => !isTestedElsewhere.test(name) && !metrics.includes(`\n${name}`))).toEqual([]);
});

test.skipIf(lacks("promtool"))("promtool accepts the metrics and the alerts, and Prometheus scrapes them", async () => {
  const { httpAddress, get } = await monitored(1);
  const input = (await get("/metrics")).slice(4);
  expect(await launch(["promtool", "check", "metrics"], { input }).ended).toMatchObject({ status: 0, stderr: "" });
  expect((await launch(["promtool", "test", "rules", `${ROOT}test/server/alerts.test.yaml`]).ended).status).toBe(0);

  const [folder, web] = [scratchFolder(), `127.0.0.1:${await freePort()}`];
  const job = { job_name: "logcabin", scrape_interval: "200ms", static_configs: [{ targets: [httpAddress] }] };
  fs.writeFileSync(
    `${folder}/prometheus.yml`,
    JSON.stringify({ rule_files: [`${ROOT}config/alerts.yaml`], scrape_configs: [job] }),
  );
  const flags = [
    `--config.file=${folder}/prometheus.yml`,
    `--storage.tsdb.path=${folder}/data`,
    `--web.listen-address=${web}`,
  ];
  const prometheus = launch(["prometheus", ...flags]);
  const query = async () =>
    (await (await fetch(`http://${web}/api/v1/query?query=logcabin_is_leader`)).json()).data.result[0].value[1];
  await expect.poll(query, { timeout: 60_000 }).toBe("1");
  prometheus.child.kill();
  await prometheus.ended;
});
