import fs from "node:fs";
import { describe, expect, test } from "vitest";
import { addressesOf, join, startAll } from "../../src/testing/local-cluster.js";
import { Authority, contentsOf, DAY_MS, flagsOf, install, type KeyKind, replace } from "../support/authority.js";
import { logOf, ownClient, scratchFolder } from "../support/clusters.js";
import { ROOT, run } from "../support/programs.js";
import { isServed, rawConnection, secureServer } from "../support/secure-servers.js";
import { lacks } from "../support/tools.js";

/** Long enough to be loaded or to connect on a busy machine, and short enough to wait for. */
const BRIEF_MS = 6000;

function authorityOf(kind: KeyKind, withIntermediate: boolean) {
  const root = new Authority(scratchFolder(), "root", kind);
  return withIntermediate ? new Authority(root.folder, "issuer", kind, root) : root;
}

async function secureCluster(authority: Authority, size: number) {
  const issued = Array.from({ length: size }, (_, at) => authority.issue("peer", `server${at + 1}`));
  const list = authority.list();
  const servers = await Promise.all(issued.map((each, at) => secureServer(at + 1, each, list)));
  const admin = authority.issue("admin", "ops");
  await servers[0].bootstrap();
  await startAll(servers);
  const addresses = addressesOf(servers);
  await join(servers, addresses, { tls: contentsOf(admin) });
  const status = async () => (await run("logcabin", ["-c", addresses, ...flagsOf(admin), "status"])).stdout;
  const leads = async (server: (typeof servers)[0]) => (await server.metric("is_leader")) === 1;
  const leader = async () => {
    let found = -1;
    await expect.poll(async () => (found = (await Promise.all(servers.map(leads))).indexOf(true))).not.toBe(-1);
    return { server: servers[found], own: issued[found] };
  };
  return { servers, addresses, admin, status, leads, leader };
}

describe.skipIf(lacks("openssl"))("certificates over time", () => {
  test.for([
    ["ec", false],
    ["rsa", true],
  ] as const)("a leader whose certificate expires, or is revoked, gives way (%s, intermediate %s)", async (shape) => {
    const authority = authorityOf(shape[0], shape[1]);
    const { servers, addresses, admin, status, leads, leader } = await secureCluster(authority, 3);
    const write = () => ownClient(addresses, { tls: contentsOf(admin) }).write("/k", "v");
    const { server: first } = await leader();
    const until = Math.ceil((Date.now() + BRIEF_MS) / 1000) * 1000;
    install(first.folder, authority.issue("peer", "brief", { until, kind: "ec" }));
    await expect.poll(() => logOf(first)).toMatch(/WARNING.*expires on .*renew it/);
    expect(await first.metric("certificate_expiry_timestamp_seconds")).toBe(until / 1000);
    await expect.poll(() => first.get("/readyz")).toMatch(/not ready: .*expired on/);
    await write();
    await expect.poll(() => leads(first)).toBe(false);
    expect(logOf(first)).toMatch(/ERROR.*will not lead.*expired on/);
    expect(await status()).toMatch(new RegExp(`${first.address} .*certificate has expired[^]*no more failures`));

    install(first.folder, authority.issue("peer", "renewed", { until: Date.now() + 5 * DAY_MS }));
    await expect.poll(() => first.get("/readyz")).toBe("ok\n");
    expect(await status()).toMatch(new RegExp(`Server ${first.id}'s certificate expires on .*, in 5 days`));

    // Either the leader alone is told, and must step down, or the others are, and must shut it out.
    const { server: second, own } = await leader();
    const list = authority.list([second === first ? `${first.folder}/cert` : own.cert]);
    const leaderIsTold = shape[1];
    for (const server of servers) if ((server === second) === leaderIsTold) replace(`${server.folder}/crl`, list);
    await expect.poll(() => leads(second)).toBe(false);
    await write();
    expect(await status()).toMatch(new RegExp(`${second.address} .*revoked`));
    replace(`${second.folder}/crl`, list);
    await expect.poll(() => second.get("/readyz")).toMatch(/not ready: .*is revoked/);
    expect(await second.metric("certificate_usable")).toBe(0);
  });

  test.for([
    ["ec", true],
    ["rsa", false],
  ] as const)("an expired or revoked client is cut off, and cannot resume (%s, intermediate %s)", async (shape) => {
    const authority = authorityOf(shape[0], shape[1]);
    const { servers, addresses, admin } = await secureCluster(authority, 1);
    const [leaver, renewed] = [authority.issue("read-write", "leaver"), authority.issue("read-write", "app")];
    const brief = authority.issue("read-write", "app", { until: Date.now() + BRIEF_MS, kind: "ec" });
    const [staying, expiring, leaving] = await Promise.all(
      [admin, brief, leaver].map((each) => rawConnection(addresses, each)),
    );
    let current = brief;
    const renewing = ownClient(addresses, { tls: async () => contentsOf(current) });
    const lease = await renewing.grantLease(60_000);
    current = renewed;

    replace(`${servers[0].folder}/crl`, authority.list([leaver.cert]));
    await expect.poll(() => [expiring.closed, leaving.closed]).toEqual([true, true]);
    expect(await isServed(addresses, brief, expiring.sessions.at(-1))).toBe(false);
    expect(await isServed(addresses, leaver, leaving.sessions.at(-1))).toBe(false);
    expect(await isServed(addresses, admin, staying.sessions.at(-1))).toBe(true);
    expect(staying.closed).toBe(false);
    await renewing.write("/k", "v", { lease });
    expect(logOf(servers[0])).toMatch(/closed the connection of .*CN=leaver.*is revoked/);
  });

  test("a stale, damaged, missing or older list lets no revoked holder in, and stops nothing else", async () => {
    const root = new Authority(scratchFolder(), "root");
    const [issuer, rogue] = ["issuer", "rogue"].map((name) => new Authority(root.folder, name, "ec", root));
    const { servers, addresses, admin, status } = await secureCluster(issuer, 1);
    const [server] = servers;
    const [leaver, intruder] = [issuer.issue("admin", "leaver"), rogue.issue("admin", "intruder")];
    const open = await rawConnection(addresses, intruder);
    const older = Buffer.concat([root.list([rogue.file]), issuer.list()]);
    const stale = Buffer.concat([root.list(), issuer.list([leaver.cert], Date.now() - DAY_MS)]);
    const served = () => Promise.all([admin, leaver, intruder].map((each) => isServed(addresses, each)));

    // A bad certificate file must not hold the list up.
    replace(`${server.folder}/cert`, "garbage");
    replace(`${server.folder}/crl`, stale);
    await expect.poll(() => open.closed).toBe(true);
    expect(await served()).toEqual([true, false, false]);
    expect(await status()).toMatch(/Server 1: the revocation list .* is stale/);
    expect(logOf(server)).toMatch(/WARNING.*is stale/);
    expect(await server.metric("revocation_list_stale_timestamp_seconds")).toBeLessThan(Date.now() / 1000);

    install(server.folder, issuer.issue("peer", "renewed", { until: Date.now() + DAY_MS }));
    for (const [list, cause] of [
      [stale.subarray(0, -50), "cut short"],
      [older, "lacks revocations"],
      [undefined, "cannot read"],
    ] as const) {
      if (list) replace(`${server.folder}/crl`, list);
      else fs.rmSync(`${server.folder}/crl`);
      await expect.poll(() => logOf(server)).toMatch(new RegExp(`ERROR.*kept the old revocation list: .*${cause}`));
      expect(await served()).toEqual([true, false, false]);
    }
    expect(await status()).toMatch(/expires on .*\n.*kept the old revocation list/);
    expect(await server.get("/readyz")).toBe("ok\n");
    const metrics = await server.get("/metrics");
    const alertedOn = fs
      .readFileSync(`${ROOT}config/alerts.yaml`, "utf8")
      .match(/logcabin_(certificate|revocation)\w+/g);
    expect(alertedOn?.filter((name) => !metrics.includes(`\n${name} `))).toEqual([]);
  });

  test("status blames the certificate when that leaves no leader", async () => {
    const authority = authorityOf("ec", false);
    const { servers, status, leads } = await secureCluster(authority, 1);
    const [server] = servers;
    replace(`${server.folder}/crl`, authority.list([`${server.folder}/cert`]));
    await expect.poll(() => leads(server)).toBe(false);
    expect(await status()).toMatch(/^No leader.*is revoked/m);
    install(server.folder, authority.issue("peer", "renewed"));
    await expect.poll(() => leads(server)).toBe(true);
  });
});
