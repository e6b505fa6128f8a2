import fs from "node:fs";
import path from "node:path";
import fc from "fast-check";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { MIB } from "../../src/protocol/limits.js";
import { entryBytes, type Write } from "../../src/raft/types.js";
import { DurableMark, readMark } from "../../src/storage/durable-mark.js";
import { layout, openFolder } from "../../src/storage/folder.js";
import { recoverLog } from "../../src/storage/log-recovery.js";
import { LogStore } from "../../src/storage/log-store.js";
import { scratchFolder } from "../support/clusters.js";
import { Driver } from "./support/driver.js";
import {
  bytesIn,
  contentsIn,
  contentsOf,
  fingerprint,
  flipBit,
  newestFile,
  openStore,
  summarizeEntries,
} from "./support/stores.js";

async function newDriver() {
  const driver = await Driver.create(scratchFolder());
  onTestFinished(() => driver.close());
  return driver;
}

function snapshotsIn(folder: string) {
  return fs.readdirSync(layout(folder).snapshots);
}

test("holds what a plain model holds, through any changes that RaftLog makes", async () => {
  const small = fc.nat(6);
  const change = fc.oneof(
    { weight: 8, arbitrary: fc.record({ kind: fc.constant("append"), count: small, bytes: fc.nat(300) }) },
    { weight: 1, arbitrary: fc.record({ kind: fc.constant("append"), count: small, bytes: fc.constant(400_000) }) },
    { weight: 3, arbitrary: fc.record({ kind: fc.constantFrom("vote", "reconfigure") }) },
    { weight: 3, arbitrary: fc.record({ kind: fc.constant("overrule"), count: small }) },
    { weight: 3, arbitrary: fc.record({ kind: fc.constant("compact"), ahead: fc.nat(3), tail: fc.nat(3) }) },
    { weight: 1, arbitrary: fc.record({ kind: fc.constant("install"), distance: fc.integer({ min: 1, max: 12 }) }) },
  );
  const round = fc.record({
    changes: fc.array(change, { maxLength: 4 }),
    reopen: fc.boolean(),
    read: fc.record({ skip: fc.nat(), count: small, maxBytes: fc.integer({ min: 1, max: 1000 }) }),
  });
  const property = fc.asyncProperty(fc.array(round, { minLength: 2, maxLength: 10 }), async (rounds) => {
    const driver = await newDriver();
    for (const { changes, reopen, read } of rounds) {
      for (const each of changes) {
        if (each.kind === "append") driver.append(each.count, each.bytes);
        else if (each.kind === "overrule") driver.overrule(each.count);
        else if (each.kind === "compact") await driver.compact(each.ahead, each.tail);
        else if (each.kind === "install") await driver.install(each.distance);
        else driver[each.kind]();
      }
      await driver.write();

      const { entries, base, opened } = driver;
      const skip = read.skip % (entries.length + 1);
      const first = base.index + 1 + skip;
      const wanted = entries.slice(skip, skip + read.count + 1);
      const got = await opened.read(first, first + read.count, read.maxBytes);
      expect(summarizeEntries(got)).toEqual(summarizeEntries(wanted.slice(0, Math.max(1, got.length))));
      expect(got.slice(0, -1).reduce((sum, entry) => sum + entryBytes(entry), 0)).toBeLessThan(read.maxBytes);
      expect(await opened.read(base.index, driver.lastIndex)).toEqual([]);
      if (!reopen) continue;
      await driver.reopen();
      expect(await contentsOf(driver.opened)).toEqual(driver.expected);
    }
    await driver.close();
    expect(await contentsIn(driver.folder)).toEqual(driver.expected);
    if (driver.snapshot) expect(snapshotsIn(driver.folder)).toEqual([String(driver.snapshot.id)]);
  });
  await fc.assert(property, { seed: 1, numRuns: 60 });
});

describe("reads", () => {
  test("never return entries that a snapshot overruled", async () => {
    const driver = await newDriver();
    driver.append(10, 5);
    await driver.write();
    await driver.install(5);
    driver.append(2, 5);
    await driver.write();
    expect(await driver.opened.read(4, 7)).toEqual([]);
    expect(await driver.opened.read(6, 7)).toEqual(driver.entries);
  });

  test("stop short of the write that is outstanding", async () => {
    const driver = await newDriver();
    await driver.writeEach(2, 5);
    driver.append(1, 5);
    const [, entries] = await Promise.all([driver.write(), driver.opened.read(1, 3)]);
    expect(entries).toEqual(driver.entries.slice(0, 2));
  });

  test("that race with a compaction return the right data or none", async () => {
    const driver = await newDriver();
    for (let round = 0; round < 10; round++) {
      await driver.writeEach(4, 100);
      const { entries, snapshot, opened } = driver;
      const wanted = [...entries];
      const chunk = snapshot && (await opened.chunk(snapshot.id, 0));
      await driver.compact(0, 0);
      const writing = driver.write();
      for (let tries = 0; tries < 5; tries++) {
        const found = await Promise.all([
          opened.read(wanted[0].index, driver.lastIndex),
          snapshot && opened.chunk(snapshot.id, 0),
        ]);
        expect([wanted, []]).toContainEqual(found[0]);
        expect([chunk, undefined]).toContainEqual(found[1]);
      }
      await writing;
      if (snapshot) expect(await opened.chunk(snapshot.id, 0)).toBeUndefined();
    }
    expect(driver.opened.failures).toEqual([]);
  });

  test.each(["log", "snapshot"])("fail the store, once, when the %s was damaged after opening", async (part) => {
    const driver = await newDriver();
    await driver.writeEach(1, 5);
    await driver.compact(0, 1, [5000]);
    await driver.writeEach(1, 5000);
    await driver.reopen();
    const { log, snapshots } = layout(driver.folder);
    const { read, chunk, failures } = driver.opened;
    const database = part === "log" ? log : path.join(snapshots, "1");
    flipBit(newestFile(database, "ldb"), 2500);
    const attempt = () => (part === "log" ? read(2, 2) : chunk(1, 0));
    await expect(Promise.all([attempt(), attempt()])).rejects.toThrow(/is damaged: .* fails its checksum/);
    await driver.close();
    expect(failures).toHaveLength(1);
  });
});

describe("space", () => {
  test("comes back after each compaction", async () => {
    const driver = await newDriver();
    for (let round = 0; round < 3; round++) {
      await driver.writeEach(10, MIB);
      expect(bytesIn(driver.folder)).toBeGreaterThan(10 * MIB);
      await driver.compact(0, 1, [MIB]);
      await driver.write();
      // One entry and one chunk are live, and LevelDB may keep a write buffer's worth until the next time.
      await expect.poll(() => bytesIn(driver.folder)).toBeLessThan(5.5 * MIB);
      expect(driver.opened.store.logBytes).toBeLessThan(1.1 * MIB);
    }
  });

  test("many small records are all deleted, by the next start if the server stops first", async () => {
    const driver = await newDriver();
    await driver.writeEach(600, 1);
    await driver.compact(0, 2);
    // Closing while the write is outstanding keeps its sweep from starting.
    void driver.write();
    await driver.close();
    const recordCount = async () => {
      const { database } = await openFolder({ folder: driver.folder, serverId: "1", clusterUuid: "" });
      return (
        await database
          .keys()
          .all()
          .finally(() => database.close())
      ).length;
    };
    expect(await recordCount()).toBe(601);
    expect(await contentsIn(driver.folder)).toEqual(driver.expected);
    expect(await recordCount()).toBe(3);
  });
});

describe("snapshots", () => {
  test("can be discarded at any stage", async () => {
    const driver = await newDriver();
    const { store, wait, failures } = driver.opened;
    for (let stage = 0; stage < 5; stage++) {
      const writer = store.beginSnapshot();
      const appended = stage >= 1 && wait((done) => writer.append([Buffer.from("chunk")], done));
      if (stage >= 2) await appended;
      const finished = stage >= 3 && wait((done) => writer.finish(1, done));
      if (stage >= 4) await finished;
      writer.discard();
      await Promise.all([appended, finished]);
    }
    await expect.poll(() => snapshotsIn(driver.folder)).toEqual([]);
    expect(failures).toEqual([]);
  });

  async function withLeftovers() {
    const driver = await newDriver();
    await driver.writeEach(2, 5);
    await driver.compact(0, 0);
    await driver.write();
    const { store, wait } = driver.opened;
    const [finished, unfinished] = [store.beginSnapshot(), store.beginSnapshot()];
    for (const writer of [finished, unfinished]) await wait((done) => writer.append([Buffer.from("old")], done));
    await wait((done) => finished.finish(9, done));
    await driver.close();
    return driver;
  }

  test("that no write named are removed at the next start, and other files are left", async () => {
    const { folder, expected } = await withLeftovers();
    fs.writeFileSync(path.join(layout(folder).snapshots, "notes"), "");
    expect(await contentsIn(folder)).toEqual(expected);
    expect(snapshotsIn(folder)).toEqual(["1", "notes"]);
  });

  test("can be written over a half-deleted leftover, which inspection leaves in place", async () => {
    const { folder } = await withLeftovers();
    fs.rmSync(path.join(layout(folder).snapshots, "2", "MANIFEST-000002"));
    const { store, wait, chunk } = await openStore(folder, { inspectOnly: true });
    onTestFinished(() => store.close());
    expect(snapshotsIn(folder)).toEqual(["1", "2", "3"]);
    const writer = store.beginSnapshot();
    await wait((done) => writer.append([Buffer.from("new")], done));
    await wait((done) => writer.finish(9, done));
    expect(String(await chunk(2, 0))).toBe("new");
  });
});

test("a closed store calls nobody back and leaves the folder alone, even if closed again", async () => {
  const driver = await newDriver();
  const { store, wait, failures } = driver.opened;
  const [begun, fresh] = [store.beginSnapshot(), store.beginSnapshot()];
  await wait((done) => begun.append([Buffer.from("chunk")], done));
  const done = vi.fn();
  store.readEntries(1, 1, 1, done);
  await store.close();
  const before = fingerprint(driver.folder);
  begun.discard();
  fresh.append([Buffer.from("chunk")], done);
  store.readChunk(begun.id, 0, done);
  store.write({ ...store.saved, firstIndex: 1, entries: [] }, done);
  await store.close();
  // Long enough, on the same thread pool, for any of that to have happened.
  await contentsIn(scratchFolder());
  expect(fingerprint(driver.folder)).toEqual(before);
  expect(done).not.toHaveBeenCalled();
  expect(failures).toEqual([]);
});

test("a write is not acknowledged when a deletion, which may lie torn before it in the journal, fails", async () => {
  const folder = scratchFolder();
  const { database } = await openFolder({ folder, serverId: "1", clusterUuid: "" });
  const recovered = await recoverLog(database, 0);
  const log = new LogStore(database, undefined, await DurableMark.open(layout(folder).mark), recovered);
  onTestFinished(() => log.close());
  const through = (index: number): Write => {
    return { ...recovered.saved, base: { index, term: 1 }, firstIndex: index + 1, entries: [] };
  };
  await log.write(through(1));
  await log.write(through(2));

  const batch = database.batch();
  const deleting = vi.spyOn(batch, "write").mockRejectedValue(new Error("no room"));
  vi.spyOn(database, "batch").mockReturnValue(batch);
  await expect(log.planSweep()()).rejects.toThrow("no room");
  expect(deleting).toHaveBeenCalledOnce();
  await expect(log.write(through(3))).rejects.toThrow("no room");
  expect(await readMark(layout(folder).mark)).toBe(2);
});

test("a log of more records than are indexed singly is read, overruled, compacted and reopened", async () => {
  const driver = await newDriver();
  await driver.writeEach(4300, 10);
  driver.overrule(50);
  await driver.writeEach(100, 10);
  const wanted = driver.entries.slice(4200, 4300);
  expect(summarizeEntries(await driver.opened.read(4201, 4300))).toEqual(summarizeEntries(wanted));
  await driver.compact(120, 10);
  await driver.write();
  await driver.close();
  expect(await contentsIn(driver.folder)).toEqual(driver.expected);
});
