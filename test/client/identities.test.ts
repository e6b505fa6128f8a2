// What certificates mean for tree reads, idempotency keys and leases by id.
import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { readTlsFiles } from "../../src/rpc/tls-files.js";
import { ownCluster, scratchFolder } from "../support/clusters.js";
import { ROOT } from "../support/programs.js";
import { lacks } from "../support/tools.js";

test.skipIf(lacks("openssl"))("each identity has its own subtrees, keys and leases", async () => {
  const folder = scratchFolder();
  const issue = (role: string, name: string, ...rest: string[]) => {
    execFileSync(`${ROOT}scripts/make-certificates.sh`, [folder, role, name, ...rest]);
    return { ca: `${folder}/ca.pem`, cert: `${folder}/${name}.pem`, key: `${folder}/${name}.key` };
  };
  const { ca, cert, key } = issue("peer", "server", "127.0.0.1");
  const cluster = await ownCluster({
    size: 1,
    settings: { tlsCaFile: ca, tlsCertFile: cert, tlsKeyFile: key },
    clientOptions: { tls: readTlsFiles(issue("admin", "admin")) },
  });
  const as = (...args: Parameters<typeof issue>) => cluster.client({ tls: readTlsFiles(issue(...args)) });
  const [admin, app, other] = [cluster.client(), as("read-write", "app", "/app"), as("read-write", "other")];
  const reader = as("read-only", "reader");

  const { id } = await app.grantLease(60_000, { renew: false });
  const denied = [
    () => app.readTree("/"),
    () => app.walkTree("/application").next(),
    () => app.readTree("/app", { condition: { path: "/secret", exists: true } }),
    () => app.mirror("/secret"),
    () => app.register("/secret", ""),
    () => app.tryLock("/secret"),
    () => app.queueForLock("/secret", id),
    () => app.leaveLock("/secret", id),
    () => app.put("/secret", "", { idempotencyKey: "k" }),
    () => app.transaction({ operations: [{ op: "write", path: "/secret/a", contents: "", parents: true }] }),
    () => reader.grantLease(1000, { renew: false }),
    () => reader.revokeLease(id),
    () => reader.put("/a", "", { idempotencyKey: "k" }),
  ];
  for (const call of denied) await expect(call(), String(call)).rejects.toMatchObject({ name: "PermissionError" });

  const put = (client: typeof app) => client.put("/app/a", "", { idempotencyKey: "k", parents: true });
  const [first, others] = [await put(app), await put(other)];
  expect(others.revision).toBeGreaterThan(first.revision);
  expect([await put(app), await put(other)]).toEqual([first, others]);
  expect((await reader.readTree("/app")).files).toEqual((await app.readTree("/app")).files);

  const listed = await Promise.all([app, admin, other, reader].map((client) => client.listLeases()));
  expect(listed.map((leases) => leases.map((lease) => lease.id))).toEqual([[id], [id], [], []]);
  const foreign = [() => other.revokeLease(id), () => admin.renewLease(id), () => other.queueForLock("/l", id)];
  for (const call of foreign) await expect(call(), String(call)).rejects.toMatchObject({ name: "LeaseExpiredError" });
  await admin.revokeLease(id);
  expect(await app.listLeases()).toEqual([]);
});
