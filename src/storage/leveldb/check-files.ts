// What must be known of a database's files before LevelDB opens them. It trusts its tables without checking them, and
// aborts on some damage. It also deletes any journal that it cannot read, and any table that a shortened MANIFEST omits.
import fs from "node:fs/promises";
import path from "node:path";
import { listIfPresent, readIfPresent } from "../../platform/files.js";
import { Damage } from "../errors.js";
import { type LiveFiles, readManifest } from "./manifest.js";
import { checkTable } from "./table.js";

export function numberedName(number: number, extension: string): string {
  return `${String(number).padStart(6, "0")}.${extension}`;
}

export async function parseFile<Result>(file: string, parse: (bytes: Buffer) => Result): Promise<Result> {
  const bytes = await readIfPresent(file);
  if (!bytes) throw new Damage(`${file} is missing`);
  try {
    return parse(bytes);
  } catch (error) {
    throw error instanceof RangeError ? new Damage(`in ${file}, ${error.message}`) : error;
  }
}

export async function readLiveFiles(folder: string): Promise<LiveFiles & { readonly manifest: string }> {
  const manifest = await parseFile(path.join(folder, "CURRENT"), (bytes) => {
    const name = /^(MANIFEST-\d{1,20})\n$/.exec(bytes.toString("latin1"))?.[1];
    if (!name) throw new RangeError("no MANIFEST is named");
    return path.join(folder, name);
  });
  return { ...(await parseFile(manifest, readManifest)), manifest };
}

/** Changes nothing. Whether the journals hold all that they should is for their records to show. */
export async function checkDatabaseFiles(folder: string): Promise<void> {
  const names = await listIfPresent(folder);
  if (names.length === 0) throw new Damage(`${folder} is missing or empty`);
  const { manifest, journalNumber, tableSizes } = await readLiveFiles(folder);
  const journal = numberedName(journalNumber, "log");
  if (!names.includes(journal)) {
    throw new Damage(`${manifest} is cut short, or the journal ${journal} that it names is missing`);
  }
  for (const name of names) if (/^\d+\.log$/.test(name)) await fs.readFile(path.join(folder, name));
  for (const [number, size] of tableSizes) {
    await parseFile(path.join(folder, numberedName(number, "ldb")), (bytes) => checkTable(bytes, size));
  }
}

/** Whether anything was ever stored there, judging by the files alone. */
export async function holdsData(folder: string): Promise<boolean> {
  for (const name of await listIfPresent(folder)) {
    if (/^\d+\.(log|ldb)$/.test(name) && (await fs.stat(path.join(folder, name))).size > 0) return true;
  }
  return false;
}
