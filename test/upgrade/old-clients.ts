import path from "node:path";
import { expect, onTestFinished } from "vitest";
import type * as Library from "../../src/client/index.js";
import { importReleased, type Release } from "../support/released.js";

/** A release's client writes, watches, and holds a lease and a lock. `finish` checks that nothing disturbed that. */
export async function startWork(release: Release, addresses: string) {
  const { Client }: typeof Library = await importReleased("client/index.js", release);
  const client = new Client(addresses);
  onTestFinished(() => client.close());
  const top = `/${release}`;
  await client.makeDirectory(`${top}/work`);
  const lease = await client.grantLease(20_000);
  await client.write(`${top}/alive`, "yes", { lease });
  const lock = await client.lock(`${top}/lock`, { ttlMs: 20_000 });
  const watch = await client.watch(`${top}/work`, { recursive: true });
  const [written, seen, errors]: [string[], string[], unknown[]] = [[], [], []];
  let running = true;
  const writing = (async () => {
    while (running) {
      const file = `${top}/work/${String(written.length).padStart(6, "0")}`;
      await client.write(file, file, { condition: lock.condition });
      written.push(file);
    }
  })().catch((error) => errors.push(error));
  (async () => {
    for await (const event of watch) seen.push(...event.changes.map((change) => change.path));
  })().catch((error) => errors.push(error));

  return {
    async progress() {
      const count = written.length;
      await expect.poll(() => errors.length > 0 || seen.length > count + 10).toBe(true);
      expect(errors).toEqual([]);
    },
    async finish() {
      running = false;
      await writing;
      await expect.poll(() => seen).toEqual(written);
      expect([errors, lease.signal.aborted, lock.signal.aborted]).toEqual([[], false, false]);
      expect(await Promise.all(written.map((file) => client.readText(file)))).toEqual(written);
      expect(await client.list(`${top}/lock`)).toEqual([path.basename(lock.condition.path)]);
      expect(await client.readText(`${top}/alive`)).toBe("yes");
      await Promise.all([lock.release(), lease.revoke()]);
      expect(await client.list(top)).toEqual(["lock/", "work/"]);
    },
  };
}
