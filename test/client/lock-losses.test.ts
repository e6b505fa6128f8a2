import { once } from "node:events";
import net from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { ConditionError, LockLostError } from "../../src/client/index.js";
import { ownClient, sharedCluster } from "../support/clusters.js";
import { launch, ROOT } from "../support/programs.js";
import { openSocket } from "../support/wire.js";

const cluster = sharedCluster({ size: 1 });
const newClient = () => ownClient(cluster.addresses);

test("a lease is renewed while the replies to its client's reads are stuck", async () => {
  const proxy = net.createServer(async (inbound) => {
    const outbound = await openSocket(cluster.addresses);
    inbound
      .on("error", () => {})
      .pipe(outbound)
      .pipe(inbound);
    inbound.on("data", (bytes) => bytes.includes("/stuck") && outbound.unpipe(inbound));
    onTestFinished(() => void inbound.destroy());
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void proxy.close());
  const client = ownClient(`127.0.0.1:${proxy.address().port}`, { heartbeatTimeoutMs: 0 });
  const lease = await client.grantLease(4000);
  client.read("/stuck").catch(() => {});

  // A lease that began later, and whose holder is killed, serves as the clock.
  const script = `
    import { Client } from "logcabin-ts";
    const client = new Client("${cluster.addresses}");
    await client.write("/clock", "", { lease: await client.grantLease(4000) });
    process.kill(process.pid, "SIGKILL");`;
  const watch = await newClient().watch("/clock");
  launch([process.execPath, "--input-type=module", "-e", script], { cwd: ROOT });
  for await (const { changes } of watch) if (changes[0].type === "removeFile") break;
  expect(lease.signal.aborted).toBe(false);
});

test("a waiter that blocks its event loop past its time to live queues again", async () => {
  const client = newClient();
  const held = await client.lock("/stall", { ttlMs: 60_000 });
  // It blocks inside a timer, so that Node next reads its sockets and only then runs the lease's timer.
  const script = `
    import { execFileSync } from "node:child_process";
    import { Client } from "logcabin-ts";
    const client = new Client("${cluster.addresses}");
    const waiting = client.lock("/stall", { ttlMs: 3000 });
    while ((await client.list("/stall")).length < 2);
    await client.list("/stall");
    const untilDropped = 'import { Client } from "logcabin-ts"; const client = new Client("${cluster.addresses}");' +
      'while ((await client.list("/stall")).length > 1) await new Promise((go) => setTimeout(go, 50));';
    setTimeout(() => {
      execFileSync(process.execPath, ["--input-type=module", "-e", untilDropped]);
      console.log("awake");
    });
    console.log((await waiting).token > ${held.token});
    await client.close();`;
  const waiter = launch([process.execPath, "--input-type=module", "-e", script], { cwd: ROOT });
  await expect.poll(waiter.stdout).toBe("awake\n");
  await held.release();
  expect(await waiter.ended).toMatchObject({ status: 0, stdout: "awake\ntrue\n" });
});

test.each(["its own lease", "a given lease"])(
  "a lock with %s whose entry is rewritten fences, and passes on",
  async (name) => {
    const [holder, other] = [newClient(), newClient()];
    const options = name === "a given lease" ? { lease: await holder.grantLease(600_000) } : { ttlMs: 600_000 };
    const { condition, signal, token } = await holder.lock(name, options);
    const told = once(signal, "abort");
    await other.write(condition.path, condition.contents);
    await told;
    expect(signal.reason).toBeInstanceOf(LockLostError);
    await expect(other.write("/fenced", "", { condition })).rejects.toThrow(ConditionError);
    expect((await other.lock(name, { timeoutMs: 30_000 })).token).toBeGreaterThan(token);
    await expect(other.write("/fenced", "", { condition: { ...condition } })).rejects.toThrow(ConditionError);
  },
);

test("a release does not overtake the fenced writes that were sent before it", async () => {
  const client = newClient();
  const { condition, release } = await client.lock("/orderly");
  const writes = Promise.all(
    Array.from({ length: 500 }, () => client.write("/fenced", Buffer.alloc(4096), { condition })),
  );
  await release();
  expect(await writes).toHaveLength(500);
});

test("a keyed write does not land under a lost lock whose entry lingers", async () => {
  const client = newClient();
  const lock = await client.lock("/keyed-fence");
  const { condition } = lock;
  const repeatable = () => client.put("/keyed-before", "x", { condition, idempotencyKey: "while held" });
  const first = await repeatable();
  const outcome = new Promise((resolve) =>
    lock.signal.addEventListener("abort", () =>
      resolve(client.write("/keyed-after", "x", { condition, idempotencyKey: "once lost" }).catch((error) => error)),
    ),
  );
  await newClient().write(condition.path, condition.contents);
  expect(await outcome).toBeInstanceOf(ConditionError);
  expect([await client.stat("/keyed-after"), await repeatable()]).toEqual([undefined, first]);
});

test("a candidate's buffer may be reused once it is elected", async () => {
  const client = newClient();
  const value = Buffer.from("host-a");
  const { condition } = await client.campaign("/reused-buffer", value);
  value.fill(0);
  await expect(client.write("/fenced-by-buffer", "x", { condition })).resolves.toBeUndefined();
});

test("revoking a lease by its id tells its holder in the same client at once", async () => {
  const client = newClient();
  const lease = await client.grantLease(600_000);
  await client.revokeLease(lease.id);
  expect(lease.signal.aborted).toBe(true);
});
