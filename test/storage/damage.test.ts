import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { scratchFolder } from "../support/clusters.js";
import { allowedDigests, runChild } from "./support/children.js";
import { isAcceptable, kindOfFile, sweepDamage } from "./support/damage.js";
import { Driver } from "./support/driver.js";
import { contentsIn, digest, filesIn, fingerprint, flipBit, newestFile, openStore } from "./support/stores.js";

const VITAL_FILES = ["CURRENT", "MANIFEST-N", "N.ldb", "N.log"];

test.each([
  ["killed", 1],
  ["stopped", 2],
] as const)("a damaged folder of a %s server is whole or refused, twice over", async (ending, seed) => {
  const results = await sweepDamage(scratchFolder(), ending, seed, 4);
  expect(results.filter((result) => !isAcceptable(result))).toEqual([]);
  const refused = results.filter(({ outcome }) => outcome === "refused").map(({ file }) => kindOfFile(file));
  const databases = ["raft-log", "snapshots/N"].flatMap((name) => [
    name,
    ...VITAL_FILES.map((file) => `${name}/${file}`),
  ]);
  expect(new Set(refused)).toEqual(new Set(["identity.json", "durable-mark", "snapshots", ...databases]));
});

/** With one table, and a journal of three records. */
async function smallStore() {
  const driver = await Driver.create(path.join(scratchFolder(), "server1"));
  await driver.writeEach(5, 50);
  await driver.reopen();
  await driver.writeEach(3, 50);
  await driver.close();
  return { driver, folder: driver.folder, log: path.join(driver.folder, "raft-log") };
}

function databaseFiles(log: string) {
  return fingerprint(log).filter((line) => !/^(\.|LOG|LOG\.old) /.test(line));
}

describe("what LevelDB would delete is kept", () => {
  test("the tables that a shortened MANIFEST omits", async () => {
    const { driver, folder, log } = await smallStore();
    const manifest = () => path.join(log, fs.readFileSync(path.join(log, "CURRENT"), "utf8").trim());
    await driver.reopen();
    const { size } = fs.statSync(manifest());
    await driver.compact(0, 7);
    await driver.write();
    await driver.close();
    fs.truncateSync(manifest(), size);
    const before = databaseFiles(log);
    await expect(openStore(folder)).rejects.toThrow(/MANIFEST-\d+ is cut short/);
    expect(databaseFiles(log)).toEqual(before);
  });

  test("a journal that cannot be read for now", async () => {
    const { driver, folder, log } = await smallStore();
    const journal = newestFile(log, "log");
    // A link to itself cannot be opened, even by root.
    fs.renameSync(journal, `${journal}.away`);
    fs.symlinkSync(journal, journal);
    await expect(openStore(folder)).rejects.toThrow(/cannot use the storage.*check the disk and its permissions/);
    expect(fs.lstatSync(journal).isSymbolicLink()).toBe(true);
    fs.renameSync(`${journal}.away`, journal);
    expect(await contentsIn(folder)).toEqual(driver.expected);
  });

  test("a log that has lost its identity, its mark and CURRENT", async () => {
    const { folder } = await smallStore();
    for (const file of ["identity.json", "durable-mark", "raft-log/CURRENT"]) fs.rmSync(path.join(folder, file));
    const before = fingerprint(folder);
    await expect(openStore(folder)).rejects.toThrow(/is damaged: .*identity.json is missing/);
    expect(fingerprint(folder)).toEqual(before);
  });
});

test("a flipped bit that raises the format version still comes with the rebuild commands", async () => {
  const { folder } = await smallStore();
  flipBit(path.join(folder, "identity.json"), '{"format":'.length, 1);
  await expect(openStore(folder)).rejects.toThrow(/format version 3.*is damaged.*mv .*members add/s);
});

test("the advice quotes the folder, and never moves it into an earlier damaged one", async () => {
  const folder = path.join(scratchFolder(), "ENOSPC it's");
  await contentsIn(folder);
  fs.mkdirSync(`${folder}.damaged`);
  fs.rmSync(path.join(folder, "durable-mark"));
  const quoted = `'${path.dirname(folder)}/ENOSPC it'\\''s`;
  await expect(openStore(folder)).rejects.toThrow(`mv ${quoted}' ${quoted}.damaged-2'\n`);
});

describe("a crash is not damage", () => {
  test("a last write torn anywhere, with or without zeros after it, is dropped whole", async () => {
    const { driver, folder, log } = await smallStore();
    await driver.reopen();
    await driver.writeEach(1, 50);
    const { expected } = driver;
    const journal = newestFile(log, "log");
    const start = fs.statSync(journal).size;
    const mark = fs.readFileSync(path.join(folder, "durable-mark"));
    // Large enough to be two records.
    driver.overrule(2);
    driver.append(3, 530_000);
    await driver.write();
    await driver.close();
    const end = fs.statSync(journal).size;
    fs.writeFileSync(path.join(folder, "durable-mark"), mark);

    for (const length of [start + 1, start + 7, start + 60, 32_768, 32_771, 1_200_000, end - 1, end]) {
      for (const zeros of [false, true]) {
        const copy = scratchFolder();
        fs.cpSync(folder, copy, { recursive: true });
        const torn = path.join(copy, path.relative(folder, journal));
        fs.truncateSync(torn, length);
        if (zeros) fs.truncateSync(torn, end);
        expect(await contentsIn(copy)).toEqual(length === end ? driver.expected : expected);
      }
    }
  });

  test("a half-written table and a torn change to the MANIFEST are passed over", async () => {
    const { driver, folder, log } = await smallStore();
    fs.writeFileSync(path.join(log, "000099.ldb"), "half");
    const manifest = filesIn(log).find((name) => name.startsWith("MANIFEST"));
    fs.appendFileSync(`${log}/${manifest}`, Buffer.from([1, 2, 3, 4, 50, 0, 1, 2, 9]));
    expect(await contentsIn(folder)).toEqual(driver.expected);
  });

  test.each([9, 11, 12, 27, 28])("kill -9 after %i reports of progress loses nothing", async (reports) => {
    const folder = scratchFolder();
    const { lines, stderr } = await runChild("writer.ts", [folder, "busy"], (count, kill) => {
      if (count === reports) kill();
    });
    expect(stderr).toBe("");
    const found = await contentsIn(folder);
    expect(allowedDigests(lines)).toContain(digest(found));
    expect(await contentsIn(folder)).toEqual(found);
  });
});
