import { backupName, countNodes, loadBackup } from "../../server/offline/load-backup.js";
import { plural, printable } from "../../text/printable.js";
import { print, printJson } from "../io.js";
import { describeError, UsageError } from "../run-program.js";
import type { GlobalOptions } from "./global-options.js";

/** Loads the backup into memory, as a restore would. Checksums alone would pass a snapshot that was written wrongly. */
export function openBackup(file: string, verdictIfBad: string): ReturnType<typeof loadBackup> {
  const name = backupName(file);
  return loadBackup(file).catch((error: NodeJS.ErrnoException) => {
    const verdict = error.syscall ? `cannot read ${name}` : `${name} ${verdictIfBad}`;
    throw new UsageError(`${verdict}: ${describeError(error)}`);
  });
}

export async function verifyBackup(file: string, options: GlobalOptions): Promise<void> {
  const name = backupName(file);
  const { header, machine, bytes } = await openBackup(file, "cannot be restored");
  const { revision, createdAt, clusterId } = header;
  const counts = countNodes(machine);
  if (options.json) return printJson({ file, bytes, revision, createdAt, clusterId, ...counts });
  const contents = `${plural(counts.files, "file")} and ${plural(counts.directories, "directory", "directories")}`;
  return print(printable(`Verified ${name}: ${contents}, at revision ${revision}, saved at ${createdAt}.`), "\n");
}
