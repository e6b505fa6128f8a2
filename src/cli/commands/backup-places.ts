// Where a finished backup goes: to a named file, or into a folder of dated ones. Neither loses another cluster's backup.
import { randomBytes } from "node:crypto";
import { createReadStream } from "node:fs";
import fs from "node:fs/promises";
import path from "node:path";
import { makeFolder } from "../../platform/files.js";
import { type BackupHeader, readBackupHeader } from "../../protocol/backup-format.js";
import { plural } from "../../text/printable.js";
import { type ConnectionOptions, say } from "../connection-options.js";
import { UsageError } from "../run-program.js";

/** The time in UTC, the start of the cluster's id, and a random part for two that are saved at once. */
const DATED_NAME = /^logcabin-(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d\.\d{3})Z-\w{1,8}-[0-9a-f]{6}\.backup$/;

export interface Place {
  /** For messages. */
  readonly name: string;
  /** Returns where to write the backup until it is whole, which is in the same folder. */
  prepare(): Promise<string>;
  /** Returns the backup's lasting name. */
  claim(header: BackupHeader): Promise<string>;
}

/** Undefined for a file that is missing, unreadable or no backup. */
async function clusterOfBackup(file: string): Promise<string | undefined> {
  const source = createReadStream(file);
  try {
    return (await readBackupHeader(source)).clusterId;
  } catch {
    return undefined;
  } finally {
    source.destroy();
  }
}

/** Safe in a file's name, whatever the id holds. */
function shortId(clusterId: string): string {
  return String(clusterId).replace(/\W/g, "").slice(0, 8) || "0";
}

export function namedFile(file: string, options: ConnectionOptions): Place {
  return {
    name: file,
    async prepare(): Promise<string> {
      const existing = await fs.stat(file).catch(() => undefined);
      if (existing?.isDirectory()) throw new Error("it is not a regular file; name a file to create, or use --into");
      if (existing && !existing.isFile()) throw new Error("it is not a regular file; name a file to create");
      return `${file}.${process.pid}.partial`;
    },
    async claim({ clusterId }: BackupHeader): Promise<string> {
      const earlier = await clusterOfBackup(file);
      if (earlier === undefined || earlier === clusterId) return file;
      const aside = `${file}.${shortId(earlier)}`;
      await fs.rename(file, aside);
      const doubt = `${file} held a backup of another cluster, so this one may have been wiped or restored since`;
      say(options, "WARNING", `warning: ${doubt}; that backup is now ${aside}`);
      return file;
    },
  };
}

function timeOf(name: string): number {
  return DATED_NAME.test(name) ? Date.parse(name.replace(DATED_NAME, "$1-$2-$3T$4:$5:$6Z")) : Number.NaN;
}

/** Oldest first. */
async function datedNames(folder: string): Promise<string[]> {
  const entries = await fs.readdir(folder, { withFileTypes: true });
  return entries.flatMap((entry) => (entry.isFile() && !Number.isNaN(timeOf(entry.name)) ? entry.name : [])).sort();
}

export function datedFile(folder: string, options: ConnectionOptions): Place {
  if (folder === "") throw new UsageError("--into needs a folder");
  const unique = randomBytes(3).toString("hex");
  return {
    name: folder,
    async prepare(): Promise<string> {
      await makeFolder(path.resolve(folder));
      return path.join(folder, `.logcabin-${unique}.partial`);
    },
    async claim({ clusterId }: BackupHeader): Promise<string> {
      // The newest must sort last even after the clock has gone back, or it would be the first to be removed.
      const last = (await datedNames(folder)).at(-1);
      const [now, lastTime] = [Date.now(), last ? timeOf(last) : 0];
      if (lastTime > now) {
        say(options, "WARNING", `warning: ${last} is dated in the future, so this one is too; check the clock`);
      }
      const time = new Date(Math.max(now, lastTime + 1)).toISOString().replace(/[-:]/g, "");
      return path.join(folder, `logcabin-${time}-${shortId(clusterId)}-${unique}.backup`);
    },
  };
}

/** Removes this cluster's dated backups beyond the newest `keep`, but only ones older than `saved`. Returns them. */
export async function removeOldBackups(
  saved: string,
  clusterId: string,
  keep: number,
  options: ConnectionOptions,
): Promise<string[]> {
  const folder = path.dirname(saved);
  const [own, others]: [string[], string[]] = [[], []];
  for (const name of await datedNames(folder)) {
    const file = path.join(folder, name);
    const owner = await clusterOfBackup(file);
    if (owner === undefined) say(options, "WARNING", `warning: ${file} cannot be read as a backup, so it stays`);
    else (owner === clusterId ? own : others).push(file);
  }
  if (others.length > 0) {
    const found = `${folder} holds ${plural(others.length, "backup")} of another cluster, the latest being ${others.at(-1)}`;
    say(
      options,
      "WARNING",
      `warning: ${found}; this cluster may have been wiped or restored since, so only you remove those`,
    );
  }
  const surplus = own.slice(0, Math.max(0, own.length - keep)).filter((file) => file < saved);
  for (const file of surplus) {
    await fs.rm(file, { force: true }).catch((error: Error) => {
      throw new UsageError(`${saved} was written, but an older backup cannot be removed: ${error.message}`);
    });
  }
  return surplus;
}
