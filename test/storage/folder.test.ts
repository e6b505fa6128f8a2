import fs from "node:fs";
import path from "node:path";
import fc from "fast-check";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { encodeMark, readMark } from "../../src/storage/durable-mark.js";
import { Damage, explainFailure } from "../../src/storage/errors.js";
import { type FolderOptions, layout } from "../../src/storage/folder.js";
import { readIdentity, writeIdentity } from "../../src/storage/identity-file.js";
import { scratchFolder } from "../support/clusters.js";
import { runChild } from "./support/children.js";
import { Driver } from "./support/driver.js";
import { contentsIn, fingerprint, openStore } from "./support/stores.js";

async function storageIdOf(folder: string, options?: Partial<FolderOptions>) {
  const { store } = await openStore(folder, options);
  await store.close();
  return store.storageId;
}

async function usedFolder() {
  const driver = await Driver.create(scratchFolder());
  await driver.writeEach(2, 5);
  await driver.close();
  return driver.folder;
}

async function expectRefusedUntouched(folder: string, options: Partial<FolderOptions>, message: RegExp) {
  const before = fingerprint(folder);
  await expect(openStore(folder, options)).rejects.toThrow(message);
  expect(fingerprint(folder)).toEqual(before);
}

test("an operator's own log folder beside our data is no C++ server's", async () => {
  const folder = scratchFolder();
  const id = await storageIdOf(folder);
  fs.mkdirSync(path.join(folder, "log"));
  expect(await storageIdOf(folder)).toBe(id);
});

describe("refused, with every byte untouched:", () => {
  test("a newer format", async () => {
    const folder = await usedFolder();
    fs.writeFileSync(layout(folder).identity, '{"format":2,"owner":{"id":1}}\n');
    fs.writeFileSync(layout(folder).mark, "laid out in a new way");
    await expectRefusedUntouched(folder, {}, /format version 2, and this release reads up to 1; nothing was touched/);
  });

  test.each([
    ["Segmented-Binary", "Segmented-Binary"],
    ["Segmented-Text", "Segmented-Text"],
    ["SimpleFile", "."],
  ])("C++ LogCabin's %s log", async (_, name) => {
    const folder = scratchFolder();
    fs.mkdirSync(path.join(folder, "log", name), { recursive: true });
    fs.writeFileSync(path.join(folder, "log", name, "metadata1"), "theirs");
    await expectRefusedUntouched(folder, {}, /C\+\+ LogCabin.*export \| logcabin .* import/s);
  });

  test("another server's folder", async () => {
    await expectRefusedUntouched(await usedFolder(), { serverId: "2" }, /storage of server 1, not of server 2/);
  });

  test("another cluster's folder, until one start without a clusterUUID", async () => {
    const folder = await usedFolder();
    const id = await storageIdOf(folder, { clusterUuid: "blue" });
    await storageIdOf(folder, { inspectOnly: true });
    await expectRefusedUntouched(folder, { clusterUuid: "green" }, /cluster "blue", but clusterUUID is "green"/);
    await storageIdOf(folder);
    expect(await storageIdOf(folder, { clusterUuid: "green" })).toBe(id);
  });

  test("inspecting where there is no storage", async () => {
    await expectRefusedUntouched(scratchFolder(), { inspectOnly: true }, /there is no storage in/);
  });
});

describe("the lock", () => {
  test.each([
    ["settled", false],
    ["changing", true],
  ])("keeps a second process out while the files are %s", async (_, changing) => {
    const driver = await Driver.create(scratchFolder());
    await driver.writeEach(1, 5);
    // To an outsider, the files of a running database can seem to be missing.
    const current = path.join(layout(driver.folder).log, "CURRENT");
    if (changing) fs.renameSync(current, `${current}.away`);
    const { stderr } = await runChild("writer.ts", [driver.folder, "busy"]);
    expect(stderr).toContain(`the storage in ${driver.folder} is locked by another process`);
    if (changing) fs.renameSync(`${current}.away`, current);
    await driver.writeEach(1, 5);
    await driver.close();
    expect(await contentsIn(driver.folder)).toEqual(driver.expected);
  });

  test("is released by a refusal", async () => {
    const folder = await usedFolder();
    fs.writeFileSync(layout(folder).mark, encodeMark(3));
    await expect(openStore(folder)).rejects.toThrow("the log ends at record 2, but records through 3 had been synced");
    fs.writeFileSync(layout(folder).mark, encodeMark(1));
    expect((await contentsIn(folder)).lastIndex).toBe(2);
    expect(await readMark(layout(folder).mark)).toBe(2);
  });
});

describe("creating storage", () => {
  test("makes private folders, and draws an id that lasts as long as they do", async () => {
    const folder = path.join(scratchFolder(), "a", "b");
    const id = await storageIdOf(folder);
    expect(fs.statSync(folder).mode & 0o777).toBe(0o700);
    expect(await storageIdOf(folder)).toBe(id);
    fs.rmSync(folder, { recursive: true });
    expect(await storageIdOf(folder)).not.toBe(id);
  });

  test.each([
    ["the log's folder", { "raft-log/LOCK": "" }],
    ["an unsynced first MANIFEST", { "raft-log/CURRENT": "MANIFEST-000001\n", "raft-log/MANIFEST-000001": "" }],
    ["half a mark", { "durable-mark.new": "x" }],
    ["half an identity", { "durable-mark": encodeMark(0), "identity.json.new": '{"form' }],
  ])("carries on after a crash that left %s", async (_, files) => {
    const folder = scratchFolder();
    fs.mkdirSync(layout(folder).log);
    for (const [name, contents] of Object.entries(files)) fs.writeFileSync(path.join(folder, name), contents);
    await expect(openStore(folder, { inspectOnly: true })).rejects.toThrow("there is no storage");
    expect(await storageIdOf(folder)).toBe(await storageIdOf(folder));
  });
});

test("opening syncs the names in the server's folder and in the log's", async () => {
  const folder = await usedFolder();
  const probe = await fs.promises.open(folder);
  const synced: number[] = [];
  const { sync } = probe;
  const spy = vi.spyOn(Object.getPrototypeOf(probe), "sync").mockImplementation(function (this: typeof probe) {
    synced.push(fs.fstatSync(this.fd).ino);
    return sync.call(this);
  });
  onTestFinished(() => spy.mockRestore());
  await probe.close();
  await storageIdOf(folder);
  expect(synced).toEqual([layout(folder).log, folder].map((each) => fs.statSync(each).ino));
});

test("any flipped bit in the identity or the mark is refused, and so are arbitrary contents", async () => {
  const { identity, mark } = layout(scratchFolder());
  const owner = { serverId: "18446744073709551615", storageId: "00ff", clusterUuid: "é" };
  await writeIdentity(identity, owner);
  expect(await readIdentity(identity)).toMatchObject(owner);
  const cases = [
    [identity, fs.readFileSync(identity), readIdentity],
    [mark, encodeMark(2 ** 40), readMark],
  ] as const;
  for (const [file, good, read] of cases) {
    const flips = Array.from({ length: 8 * good.length }, (_, bit) =>
      good.map((byte, at) => (at === bit >> 3 ? byte ^ (1 << (bit & 7)) : byte)),
    );
    for (const contents of [...flips, ...fc.sample(fc.oneof(fc.uint8Array(), fc.json()), { seed: 1, numRuns: 100 })]) {
      fs.rmSync(file, { force: true });
      fs.writeFileSync(file, contents);
      await expect(read(file)).rejects.toSatisfy(
        (error) => error instanceof Damage || /format version/.test(`${error}`),
      );
    }
  }
});

test.each([
  ["IO error: /s/raft-log/000003.log: No space left on device", "is full"],
  ["IO error: /s/raft-log/000003.log: Disk quota exceeded", "is full"],
  ["ENOSPC: no space left on device, write", "is full"],
  ["EFBIG: file too large, write", "is full"],
  ["IO error: /s/raft-log/000005.ldb: No such file or directory", "is damaged"],
  ["Corruption: bad block contents", "is damaged"],
  ["IO error: /s/raft-log/000003.log: Input/output error", "check the disk"],
  ["EACCES: permission denied, open '/ENOSPC/identity.json'", "check the disk"],
])("%s is explained with: %s", async (message, explanation) => {
  const error = new Error("Database failed to open", { cause: new Error(message) });
  expect((await explainFailure("/s", error)).message).toContain(explanation);
});
