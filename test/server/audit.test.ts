import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { describe, expect, onTestFinished, test } from "vitest";
import { ConditionError, PermissionError } from "../../src/client/index.js";
import { extended, client as messages } from "../../src/protocol/generated/messages.js";
import { encode, toNumber } from "../../src/protocol/values.js";
import { freePort } from "../../src/testing/free-port.js";
import { Authority, contentsOf, DAY_MS, flagsOf } from "../support/authority.js";
import { followersOf, logOf, ownClient, ownCluster, scratchFolder, spareServer } from "../support/clusters.js";
import { complaint, output } from "../support/programs.js";
import { isServed, secureServer } from "../support/secure-servers.js";
import { lacks } from "../support/tools.js";
import { openConnection } from "../support/wire.js";

const SECRET = "hunter2";

function parseLines(text: string) {
  return text
    .split("\n")
    .slice(0, -1)
    .map((line) => JSON.parse(line));
}

const linesOf = (file: string) => parseLines(fs.readFileSync(file, "utf8"));
const summaryOf = (file: string) =>
  linesOf(file).map(({ operation, paths, outcome }) => [operation, ...paths, outcome].join(" "));

async function auditedCluster(size: number, settings = {}) {
  const file = `${scratchFolder()}/audit`;
  const cluster = await ownCluster({ size, settings: { ...settings, auditLogFile: file } });
  await expect.poll(() => summaryOf(file)).toContain("setMembership ok");
  return { cluster, file };
}

describe.skipIf(lacks("openssl"))("with TLS", () => {
  test("changes, denials and administrative acts name who asked, and hold no value", async () => {
    const authority = new Authority(scratchFolder(), "root");
    const file = `${authority.folder}/audit`;
    const [admin, confined] = [
      authority.issue("admin", "ops"),
      authority.issue("read-write", "app", { names: "URI:logcabin:/app" }),
    ];
    const leaver = authority.issue("admin", "leaver");
    const server = await secureServer(1, authority.issue("peer", "s"), authority.list([leaver.cert]), {
      auditLogFile: file,
    });
    await server.bootstrap();
    await server.start();
    const app = ownClient(server.address, { tls: contentsOf(confined) });
    await app.transaction({
      operations: [
        { op: "makeDirectory", path: "/app/d" },
        { op: "write", path: "/app/d/f", contents: SECRET },
        { op: "read", path: "/app/d/f" },
      ],
    });
    const { modified } = (await app.stat("/app/d/f")) ?? {};
    const condition = { path: "/app/d/f", contents: `not ${SECRET}` };
    await expect(app.write("/app/g", SECRET, { condition })).rejects.toThrow(ConditionError);
    await app.removeDirectory(Buffer.from("/app//d/"));
    await app.removeFile("/app/absent");
    for (const attempt of [
      () => app.write("/other", SECRET),
      () => app.readTree("/other"),
      () => app.serverStats(server.address),
    ]) {
      await expect(attempt()).rejects.toThrow(PermissionError);
    }
    const reader = ownClient(server.address, { tls: contentsOf(authority.issue("read-only", "reader")) });
    await expect(reader.removeDirectory("/app")).rejects.toThrow(PermissionError);
    await reader.close();
    const expired = authority.issue("admin", "late", { until: Date.now() - DAY_MS });
    for (const each of [leaver, expired]) expect(await isServed(server.address, each)).toBe(false);
    await output("logcabin", ["-c", server.address, ...flagsOf(admin), "backup", `${authority.folder}/backup`]);
    await complaint("logcabin", ["-c", server.address, ...flagsOf(admin), "transfer", "7"]);
    await output("logcabinctl", ["-s", server.address, ...flagsOf(admin), "debug", "policy", "set", "SILENT"]);
    await app.close();
    await server.stop();

    expect(summaryOf(file)).toEqual([
      "transaction /app/d /app/d/f ok",
      "write /app/g conditionNotMet",
      "removeDirectory /app/d ok",
      "removeFile /app/absent unchanged",
      "write /other denied",
      "readTree /other denied",
      "getStats denied",
      "removeDirectory /app denied",
      "connect denied",
      "connect denied",
      "backup ok",
      "transfer failed",
      "setLogPolicy ok",
    ]);
    const lines = linesOf(file);
    expect(lines[0]).toMatchObject({ revision: modified, operations: ["makeDirectory", "write"], serial: "81" });
    expect(lines.map(({ identity }) => identity)).toEqual([
      ...Array(7).fill("OU=read-write, CN=app"),
      "OU=read-only, CN=reader",
      "OU=admin, CN=leaver",
      null,
      ...Array(3).fill("OU=admin, CN=ops"),
    ]);
    expect(lines[9].reason).toContain('claims to be "OU=admin, CN=late", has expired');
    for (const { time, address } of lines) expect(`${time} ${address}`).toMatch(/^20\d\d-.*Z 127\.0\.0\.1:\d+$/);
    expect(fs.readFileSync(file, "utf8")).not.toContain(SECRET);
    for (const act of ["backup: ok", "transfer: failed", "setLogPolicy"]) {
      expect(logOf(server)).toMatch(new RegExp(`CN=ops.* asked for ${act}`));
    }
  });
});

test("repeats, keep-alives, leases and hostile paths each get the lines that they should", async () => {
  const { cluster, file } = await auditedCluster(1);
  const connection = await openConnection(cluster.addresses);
  const opened = await connection.request(1, 2, encode(messages.Command, { openSession: {} }));
  const clientId = toNumber(messages.CommandReply.decode(opened.body).openSession?.clientId);
  const numbers = (rpcNumber: number) => ({ clientId, rpcNumber, firstOutstandingRpc: 1 });
  const classic = (rpcNumber: number, tree: object) =>
    connection.request(1, 2, encode(messages.Command, { tree: { ...tree, exactlyOnce: numbers(rpcNumber) } }));
  const command = async (rpcNumber: number, fields: object) => {
    const request = encode(extended.Command, { ...fields, exactlyOnce: numbers(rpcNumber) });
    return toNumber(extended.Outcome.decode((await connection.request(5, 2, request)).body).revision);
  };
  const at = (path: string) => ({ path: Buffer.from(path, "latin1"), contents: Buffer.from("v") });
  const forged = '/x"]}\n{"operation":"forged\x1b';
  await classic(1, { write: at(forged) });
  await classic(2, { write: at("/\xff") });
  for (const _ of [1, 2]) await classic(3, { removeFile: at(forged) });
  await classic(4, { write: at("keepalive"), condition: at("keepalive") });
  const lease = await command(5, { grantLease: 600_000 });
  await command(6, { renewLease: lease });
  const leased = (id: number) => ({ transaction: { operations: [{ kind: 10, ...at("/leased"), lease: id }] } });
  const revision = await command(7, leased(lease));
  await command(7, leased(lease));
  await command(8, { revokeLease: lease });
  await command(10, leased(await command(9, { grantLease: 3000 })));
  await expect.poll(() => summaryOf(file).at(-1)).toContain("expireLease");

  expect(summaryOf(file).slice(1)).toEqual([
    `write ${forged} ok`,
    "write /\udcff ok",
    `removeFile ${forged} ok`,
    `removeFile ${forged} repeated`,
    "grantLease ok",
    "write /leased ok",
    "write /leased repeated",
    "revokeLease /leased ok",
    "grantLease ok",
    "write /leased ok",
    "expireLease /leased ok",
  ]);
  expect(linesOf(file)[7].revision).toBe(revision);

  fs.renameSync(file, `${file}.1`);
  process.kill(Number(cluster.servers[0].pid), "SIGUSR2");
  await expect.poll(() => logOf(cluster.servers[0])).toContain("reopened the audit log");
  await classic(11, { makeDirectory: at("/later") });
  await expect.poll(() => summaryOf(file)).toEqual(["makeDirectory /later ok"]);
});

test("keyed changes, locks and leases by id are recorded", async () => {
  const { cluster, file } = await auditedCluster(1);
  const client = cluster.client();
  for (const _ of [1, 2]) await client.write("/once", "", { idempotencyKey: "k" });
  const lease = await client.grantLease(60_000, { renew: false });
  await client.renewLease(lease);
  await client.revokeLease(lease);
  await client.tryLock("/lock");
  const expected = ["write /once ok", "write /once repeated", "grantLease ok", "revokeLease ok", "grantLease ok"];
  await expect.poll(() => summaryOf(file).slice(1)).toEqual([...expected, "joinQueue /lock ok"]);
});

test("a change that is under way when leadership is lost has an unknown outcome", async () => {
  const { cluster, file } = await auditedCluster(2, { electionTimeoutMilliseconds: 1000 });
  const client = cluster.client();
  await client.write("/before", "");
  const [follower] = await followersOf(cluster);
  process.kill(Number(follower.pid), "SIGSTOP");
  const writing = client.write("/doubt", "");
  await expect.poll(() => summaryOf(file)).toContain("write /doubt unknown");
  process.kill(Number(follower.pid), "SIGCONT");
  await writing;
  await expect.poll(() => summaryOf(file).at(-1)).toMatch(/^write \/doubt (repeated|ok)$/);
  expect(summaryOf(file).filter((line) => line.startsWith("write /before"))).toEqual(["write /before ok"]);
});

test("a reader that stalls holds no write up, and every line that it misses is counted", async () => {
  const [pipe, httpAddress] = [`${scratchFolder()}/pipe`, `127.0.0.1:${await freePort()}`];
  execFileSync("mkfifo", [pipe]);
  const cluster = await ownCluster({ size: 1, settings: { auditLogFile: pipe, httpAddress } });
  const client = cluster.client();
  const count = 1500;
  await Promise.all(Array.from({ length: count }, () => client.write(`/${"n".repeat(4000)}`, "")));
  const metrics = await (await fetch(`http://${httpAddress}/metrics`)).text();
  const dropped = Number(/^logcabin_dropped_audit_lines_total (\d+)/m.exec(metrics)?.[1]);
  expect(dropped).toBeGreaterThan(0);

  let text = "";
  const reader = fs.createReadStream(pipe, "utf8").on("data", (chunk) => (text += chunk));
  onTestFinished(() => void reader.destroy());
  await expect.poll(() => text).toMatch(/"operation":"gap".*\n/);
  const lines = parseLines(text);
  expect(lines.at(-1).dropped).toBe(dropped);
  expect(lines.filter(({ operation }) => operation === "write")).toHaveLength(count - dropped);
});

test("an audit log that cannot be opened stops the server, and acts are logged without one", async () => {
  const { configFile } = await spareServer(1, { auditLogFile: `${scratchFolder()}/absent/audit` });
  for (const flags of [["--test"], []]) {
    expect(await complaint("logcabind", ["-c", configFile, ...flags])).toContain("cannot open the audit log");
  }
  const { servers } = await ownCluster({ size: 1 });
  await expect.poll(() => logOf(servers[0])).toMatch(/a caller at 127\.0\.0\.1:\d+ asked for setMembership: ok/);
});
