// Labels where they meet certificates, restores and older releases.
import { hostname } from "node:os";
import { expect, test } from "vitest";
import { LeaseExpiredError, UnsupportedError } from "../../src/client/index.js";
import { expectProblem, ownGateway } from "../gateway/support.js";
import { Authority, contentsOf, flagsOf, type Issued } from "../support/authority.js";
import { ownClient, ownCluster, scratchFolder, spareServer } from "../support/clusters.js";
import { complaint, launch, output, run, start } from "../support/programs.js";
import { lacksHistory, releasedCommandLine } from "../support/released.js";
import { secureServer } from "../support/secure-servers.js";
import { lacks } from "../support/tools.js";

test.skipIf(lacks("openssl"))("a caller sees only its own labels and paths, and an administrator all", async () => {
  const authority = new Authority(scratchFolder(), "root");
  const server = await secureServer(1, authority.issue("peer", "server"));
  await server.bootstrap();
  await server.start();
  const [admin, alice] = [authority.issue("admin", "ops"), authority.issue("read-write", "alice")];
  const bob = authority.issue("read-write", "bob", { names: "URI:logcabin:/shared" });
  const clientOf = (who: Issued) => ownClient(server.address, { tls: contentsOf(who) });
  const as = (who: Issued, ...args: string[]) =>
    ["logcabin", ["-c", server.address, ...flagsOf(who), ...args]] as ["logcabin", string[]];

  const hers = clientOf(alice);
  const lease = await hers.grantLease(600_000, { label: "payroll" });
  await hers.write("/private", "", { lease });
  const { condition } = await hers.lock("/shared/job", { lease });
  const details = { label: "payroll", owner: "OU=read-write, CN=alice", paths: [condition.path, "/private"] };
  for (const who of [alice, admin]) expect(await clientOf(who).getLease(lease.id)).toMatchObject(details);

  const his = clientOf(bob);
  const own = await his.grantLease(600_000);
  expect(await his.getLease(own)).toMatchObject({ owner: "OU=read-write, CN=bob" });
  await expect(his.getLease(lease.id)).rejects.toThrow(LeaseExpiredError);
  expect(await his.listLeases({ labels: true })).toMatchObject([{ id: own.id }]);
  const gateway = await ownGateway(server.address, { clientOptions: { tls: contentsOf(bob) } });
  await expectProblem(gateway.get(`/v1/leases/${lease.id}`), 410, "LeaseExpiredError");
  await expectProblem(gateway.get("/v1/usage"), 403, "PermissionError");
  expect((await gateway.get("/v1/usage?path=/shared")).json.total.files).toBe(1);
  // He may read the lock's queue, so its value stands for the label.
  const waiter = start(...as(bob, "lock", "/shared/job", "true"));
  await expect.poll(waiter.stderr).toContain(`held by "${hostname()} ${process.pid}" (lease ${lease.id})`);

  expect(await run(...as(alice, "--detailed-exit-codes", "clients"))).toMatchObject({ status: 77, stdout: "" });
  expect(await output(...as(admin, "clients"))).toMatch(/ logcabin .* OU=read-write, CN=alice\n/);
});

test("a label is on every member, and comes back from a backup with no owner", async () => {
  const cluster = await ownCluster({ observers: 1 });
  const client = cluster.client();
  const lease = await client.grantLease(600_000, { label: "kept", renew: false });
  await client.write("/file", "", { lease });
  await client.transferLeadership();
  expect(await client.getLease(lease)).toMatchObject({ label: "kept", owner: "" });
  expect(await output("logcabin", ["-c", cluster.addresses, "verify"])).toContain("Compared 4 members");
  const backup = `${scratchFolder()}/backup`;
  await output("logcabin", ["-c", cluster.addresses, "backup", backup]);
  await cluster.stop();
  const server = await spareServer(1);
  await output("logcabind", ["-c", server.configFile, "--restore", backup]);
  await server.start();
  const restored = await ownClient(server.address).getLease(lease.id);
  expect(restored).toMatchObject({ label: "kept", owner: "(nobody)", paths: ["/file"] });
});

test("pages of long labels and long paths each fit in a frame", async () => {
  const client = (await ownCluster({ size: 1 })).client();
  const grant = () => client.grantLease(600_000, { label: "x".repeat(256), renew: false });
  const [lease] = await Promise.all(Array.from({ length: 4200 }, grant));
  expect(await client.listLeases({ labels: true })).toHaveLength(4200);
  const paths = Array.from({ length: 300 }, (_, at) => `/${100 + at}`.padEnd(4096, "x"));
  await Promise.all(paths.map((path) => client.write(path, "", { lease })));
  expect(await client.getLease(lease, { after: paths[9] })).toMatchObject({ paths: paths.slice(10, 138), more: true });
});

test.skipIf(lacksHistory())("before version 4, a default label is skipped and a given one is refused", async () => {
  const server = await spareServer(1, { holdStateMachineVersion: 3 });
  await server.bootstrap();
  const client = ownClient(server.address);
  const gateway = await ownGateway(server.address);
  const lock = (...flags: string[]) =>
    ["logcabin", ["-c", server.address, "lock", ...flags, "/job", "true"]] as ["logcabin", string[]];
  const tryGrants = async (cause: string) => {
    const lease = await client.grantLease(600_000, { renew: false });
    await expect(client.grantLease(600_000, { label: "given" })).rejects.toThrow(UnsupportedError);
    const [refusal] = await Promise.all([
      complaint(...lock("--label", "given")),
      expectProblem(gateway.post("/v1/leases", { ttlMs: 60_000, label: "given" }), 501, "UnsupportedError"),
    ]);
    expect(refusal).toMatch(new RegExp(`leave the label out.*${cause}`));
    await output(...lock());
    expect((await gateway.post("/v1/leases", { ttlMs: 600_000 })).status).toBe(200);
    return lease;
  };

  const old = launch([...releasedCommandLine("logcabind", "0.2.0"), "-c", server.configFile]);
  const first = await tryGrants("an older release");
  expect(await complaint("logcabin", ["-c", server.address, "clients"])).toContain("an older release");
  old.child.kill("SIGTERM");
  await old.ended;
  await server.start();
  const second = await tryGrants("holdStateMachineVersion");
  for (const lease of [first, second]) expect(await client.getLease(lease)).toMatchObject({ label: "" });
});
