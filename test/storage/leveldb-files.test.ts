import fs from "node:fs";
import path from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { numberKey, openDatabase } from "../../src/storage/database.js";
import { checkDatabaseFiles } from "../../src/storage/leveldb/check-files.js";
import { crc32c } from "../../src/storage/leveldb/crc32c.js";
import { readManifest } from "../../src/storage/leveldb/manifest.js";
import { checkTable } from "../../src/storage/leveldb/table.js";
import { scratchFolder } from "../support/clusters.js";
import { filesIn, newestFile } from "./support/stores.js";

function refuses(parse: () => void) {
  try {
    parse();
    return false;
  } catch (error) {
    if (error instanceof RangeError) return true;
    throw error;
  }
}

async function databaseOf(keys: Buffer[], keysPerTable: number) {
  const folder = scratchFolder();
  const database = await openDatabase(folder, true, 2 ** 20);
  for (const [at, key] of keys.entries()) {
    await database.put(key, Buffer.alloc(200, at));
    if ((at + 1) % keysPerTable === 0) await database.compactRange(Buffer.of(0), Buffer.of(0xff));
  }
  await database.close();
  const manifest = fs.readFileSync(path.join(folder, fs.readFileSync(path.join(folder, "CURRENT"), "utf8").trim()));
  return { folder, manifest };
}

test("CRC-32C has its known values", () => {
  expect(crc32c(Buffer.alloc(0))).toBe(0);
  expect(crc32c(Buffer.from("x123456789").subarray(1))).toBe(0xe3069283);
  expect(crc32c(Buffer.alloc(32))).toBe(0x8a9136aa);
  expect(crc32c(Buffer.alloc(32, 0xff))).toBe(0x62a8ab43);
});

test("a MANIFEST of many blocks, with tables added and removed, names exactly the tables on disk", async () => {
  const keys = Array.from({ length: 12 }, (_, at) => Buffer.alloc(9000, 1 + (at % 5)));
  const { folder, manifest } = await databaseOf(keys, 1);
  expect(manifest.length).toBeGreaterThan(3 * 32_768);
  const tables = filesIn(folder).filter((name) => name.endsWith(".ldb"));
  expect(readManifest(manifest)).toEqual({
    journalNumber: Number.parseInt(path.basename(newestFile(folder, "log")), 10),
    tableSizes: new Map(tables.map((name) => [Number.parseInt(name, 10), fs.statSync(`${folder}/${name}`).size])),
  });
  await checkDatabaseFiles(folder);
});

test("a flipped bit anywhere in a table is noticed, except in its footer's padding", async () => {
  const { folder } = await databaseOf(
    Array.from({ length: 30 }, (_, at) => numberKey(at)),
    30,
  );
  const table = fs.readFileSync(newestFile(folder, "ldb"));
  checkTable(table, table.length);
  const unnoticed = [...table.keys()].filter((at) => {
    table[at] ^= 1 << (at % 7);
    const noticed = refuses(() => checkTable(table, table.length));
    table[at] ^= 1 << (at % 7);
    return !noticed;
  });
  const padding = [...table.keys()].slice(-48, -8).filter((at) => table[at] === 0);
  expect(unnoticed).toEqual(padding);
});

test("arbitrary bytes are no table, and name no files", () => {
  const magic = Buffer.from("57fb808b247547db", "hex");
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 200, size: "max" }), (array) => {
      const table = Buffer.concat([array, magic]);
      expect(refuses(() => checkTable(table, table.length))).toBe(true);
      refuses(() => expect(readManifest(Buffer.from(array))).toEqual({ journalNumber: 0, tableSizes: new Map() }));
    }),
    { seed: 1, numRuns: 500 },
  );
});
