// Copies of a state that was found to be wrong, for a person to look into.
import fs from "node:fs/promises";
import path from "node:path";
import { listIfPresent, makeFolder, syncPath } from "../platform/files.js";
import { MIB } from "../protocol/limits.js";

export const MAX_EVIDENCE_FILES = 3;
/** The snapshot that replaces the state must fit too, and the log must have room to grow. */
const COPIES_OF_ROOM = 3;
const SPARE_BYTES = 64 * MIB;
const OWN_NAME = /^\d{8}T\d{9}Z-\d+\.backup(\.partial)?$/;

export interface Evidence {
  /** Milliseconds since 1970. */
  readonly time: number;
  readonly revision: number;
  readonly expectedBytes: number;
  readonly pieces: Iterable<Buffer>;
}

/** Returns the file's name. Once that is whole, the oldest beyond the limit go. */
export async function writeEvidence(folder: string, evidence: Evidence, signal: AbortSignal): Promise<string> {
  await makeFolder(folder);
  const { bavail, bsize } = await fs.statfs(folder);
  if (bavail * bsize < COPIES_OF_ROOM * evidence.expectedBytes + SPARE_BYTES) throw new Error("the disk is too full");
  const name = `${new Date(evidence.time).toISOString().replace(/[-:.]/g, "")}-${evidence.revision}.backup`;
  const file = path.join(folder, name);
  try {
    await fs.writeFile(`${file}.partial`, evidence.pieces, { mode: 0o600, signal });
    await syncPath(`${file}.partial`);
    await fs.rename(`${file}.partial`, file);
  } finally {
    await fs.rm(`${file}.partial`, { force: true });
  }
  await syncPath(folder);
  const others = (await listIfPresent(folder)).filter((each) => OWN_NAME.test(each) && each !== name).sort();
  const kept = others.filter((each) => each.endsWith(".backup")).slice(1 - MAX_EVIDENCE_FILES);
  for (const each of others) if (!kept.includes(each)) await fs.rm(path.join(folder, each));
  return file;
}
