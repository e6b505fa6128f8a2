/** A problem with storage that its operator must fix. The message says how. */
export class StorageError extends Error {}

/** Says what is wrong; `explainFailure` adds where, and the remedy. */
export class Damage extends Error {}

export function shellQuote(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** LevelDB's own words are at the end of the chain of causes. */
function rootCause(error: unknown): Error & { code?: string } {
  const { cause } = error as Error;
  return cause instanceof Error ? rootCause(cause) : (error as Error);
}

export function explainFailure(folder: string, error: unknown): StorageError {
  if (error instanceof StorageError) return error;
  const { code, message } = rootCause(error);
  if (code === "LEVEL_LOCKED") {
    return new StorageError(
      `the storage in ${folder} is locked by another process; stop that server, or give this one its own serverId or storagePath`,
    );
  }
  if (/No space left|ENOSPC|quota exceeded|EDQUOT|File too large/i.test(message)) {
    return new StorageError(
      `the disk that holds ${folder} is full (${message}); nothing acknowledged is lost, so make room and start the server again`,
    );
  }
  if (
    !(error instanceof Damage) &&
    !/^(Corruption|Invalid argument|NotFound)|\.(ldb|sst)\b.*(No such file|Invalid argument)|MANIFEST.*No such file/s.test(
      message,
    )
  ) {
    return new StorageError(`cannot use the storage in ${folder}: ${message}; check the disk and its permissions`);
  }
  return new StorageError(
    [
      `the storage in ${folder} is damaged: ${message}.`,
      "This server will not run from it. While a majority of the other servers is healthy, rebuild it from them:",
      `  mv ${shellQuote(folder)} ${shellQuote(`${folder}.damaged`)}`,
      "  logcabind --config FILE          (without --bootstrap)",
      "  logcabin-reconfigure --cluster ADDRESSES set ADDRESS...          (naming every member)",
      "Otherwise use `logcabind --recover` on a healthy server, or `logcabind --restore` with a backup.",
    ].join("\n"),
  );
}
