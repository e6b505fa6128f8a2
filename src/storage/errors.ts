import fs from "node:fs/promises";
import { shellQuote } from "../text/printable.js";

/** A problem with storage that its operator must fix. The message says how. */
export class StorageError extends Error {}

export class DamagedStorageError extends StorageError {
  /** The message without its remedy. */
  readonly finding: string;

  constructor(finding: string, remedy: string) {
    super(`${finding}.\n${remedy}`);
    this.finding = finding;
  }
}

/** Says what is wrong; `explainFailure` adds where, and the remedy. */
export class Damage extends Error {}

/** In Node's words, then in LevelDB's. Anchored, since the messages also hold paths. */
const DISK_FULL = /^(ENOSPC|EDQUOT|EFBIG):|: (No space left on device|(Dis[ck] q|Q)uota exceeded|File too large)$/;
const OUT_OF_DESCRIPTORS = /^E[MN]FILE:|: (Too many open files( in system)?|No file descriptors available)$/;
const LEVELDB_DAMAGE =
  /^(Corruption|Invalid argument|NotFound)|^IO error: .*: (No such file or directory|Invalid argument)$/s;

/** LevelDB's own words are at the end of the chain of causes. */
export function rootCause(error: unknown): Error & { code?: string } {
  const { cause } = error as Error;
  return cause instanceof Error ? rootCause(cause) : (error as Error);
}

export async function rebuildAdvice(folder: string): Promise<string> {
  return [
    "This server will not run from it. While `logcabin status` shows a leader, rebuild it from the others:",
    `  mv ${shellQuote(folder)} ${shellQuote(await nameForDamaged(folder))}`,
    "  logcabind --config FILE          (without --bootstrap)",
    "  logcabin --cluster ADDRESSES members add THIS_ADDRESS          (if it is a voter)",
    "  logcabin --cluster ADDRESSES members add --observer THIS_ADDRESS          (if it is an observer)",
    "With no leader, first start the voters that are down. If a majority of the voters is lost for good, use",
    "`logcabind --recover` on the most up-to-date voter or observer, or `logcabind --restore` with a backup.",
  ].join("\n");
}

/** Given a folder that exists, `mv` would move into it, or fail. */
export async function nameForDamaged(folder: string): Promise<string> {
  const name = `${folder}.damaged`;
  let candidate = name;
  for (let count = 2; await fs.lstat(candidate).catch(() => false); count++) candidate = `${name}-${count}`;
  return candidate;
}

export async function explainFailure(folder: string, error: unknown): Promise<StorageError> {
  if (error instanceof StorageError) return error;
  const { code, message } = rootCause(error);
  if (code === "LEVEL_LOCKED") {
    return new StorageError(
      `the storage in ${folder} is locked by another process; stop that first, or, to run a second server, give it its own serverId or storagePath`,
    );
  }
  if (DISK_FULL.test(message)) {
    return new StorageError(
      `the disk that holds ${folder} is full (${message}); nothing acknowledged is lost, so make room and start the server again`,
    );
  }
  if (OUT_OF_DESCRIPTORS.test(message)) {
    return new StorageError(
      `there are no file descriptors left (${message}); nothing acknowledged is lost, so raise the limit on open files (ulimit -n, or LimitNOFILE under systemd) and start the server again`,
    );
  }
  if (!(error instanceof Damage) && !LEVELDB_DAMAGE.test(message)) {
    return new StorageError(`cannot use the storage in ${folder}: ${message}; check the disk and its permissions`);
  }
  return new DamagedStorageError(`the storage in ${folder} is damaged: ${message}`, await rebuildAdvice(folder));
}
