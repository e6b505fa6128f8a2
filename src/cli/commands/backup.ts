import { createReadStream } from "node:fs";
import fs from "node:fs/promises";
import path from "node:path";
import { type Command, Option } from "commander";
import { Channel } from "../../client/cluster/channel.js";
import { KnownCluster } from "../../client/cluster/known-cluster.js";
import { syncPath } from "../../platform/files.js";
import { type BackupHeader, readBackup } from "../../protocol/backup-format.js";
import { extended } from "../../protocol/generated/messages.js";
import { MIB } from "../../protocol/limits.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { encode, toBuffer } from "../../protocol/values.js";
import { SYSTEM_PLATFORM } from "../../rpc/platform.js";
import { formatBytes, plural, printable, toPrintableJson } from "../../text/printable.js";
import { clusterOf, say, toClientOptions } from "../connection-options.js";
import { interruptibly, print, progressReporter } from "../io.js";
import { wholeNumberFrom } from "../option-values.js";
import { UsageError } from "../run-program.js";
import { datedFile, namedFile, type Place, removeOldBackups } from "./backup-places.js";
import { action, type GlobalOptions } from "./global-options.js";

const BACKUP = { service: Service.extended, opcode: ExtendedOp.backup, writes: false };

interface BackupOptions extends GlobalOptions {
  readonly into?: string;
  readonly keep?: number;
  readonly verify?: true;
}

interface Saved {
  readonly file: string;
  readonly bytes: number;
  readonly header: BackupHeader;
}

async function* download(options: GlobalOptions, signal?: AbortSignal): AsyncGenerator<Uint8Array, void> {
  const clientOptions = toClientOptions(options);
  const cluster = new KnownCluster(clusterOf(options), clientOptions, SYSTEM_PLATFORM);
  const channel = new Channel(cluster, { target: "leader", onUnreachable: clientOptions.onUnreachable });
  const report = progressReporter(options);
  const interpret = (body: Buffer): extended.BackupReply => extended.BackupReply.decode(body);
  try {
    for (let offset = 0; ; ) {
      const request = encode(extended.BackupRequest, { offset });
      const { error, data, done } = await channel.call(BACKUP, request, interpret, { signal });
      if (error) throw new UsageError(error);
      if (done) return;
      yield data;
      offset += data.length;
      report(`received ${formatBytes(offset)}`);
    }
  } finally {
    channel.close();
  }
}

async function saveToFile(place: Place, options: GlobalOptions): Promise<Saved> {
  // The name appears, or an older backup is replaced, only once the new one is whole, verified and synced.
  return interruptibly(async (signal) => {
    let partial: string | undefined;
    try {
      partial = await place.prepare();
      const output = await fs.open(partial, "wx", 0o600);
      await fs.writeFile(output, download(options, signal)).finally(() => output.close());
      const { size } = await fs.stat(partial);
      const header = await readBackup(createReadStream(partial, { highWaterMark: MIB }), () => {});
      await syncPath(partial);
      const file = await place.claim(header);
      await fs.rename(partial, file);
      await syncPath(path.dirname(file));
      return { file, bytes: size, header };
    } catch (error) {
      if (partial) await fs.rm(partial, { force: true }).catch(() => {});
      throw new UsageError(`no backup was written to ${place.name}: ${(error as Error).message}`, { cause: error });
    }
  });
}

/** Verifies the backup as it passes. */
async function saveToStdout(options: GlobalOptions): Promise<Saved> {
  if (process.stdout.isTTY) throw new UsageError("a backup is not text; redirect standard output, or name a file");
  let bytes = 0;
  async function* printed(): AsyncGenerator<Buffer, void> {
    for await (const data of download(options)) {
      await print(toBuffer(data));
      bytes += data.length;
      yield toBuffer(data);
    }
  }
  const source = printed();
  try {
    const header = await readBackup(source, () => {});
    return { file: "-", bytes, header };
  } catch (error) {
    throw new UsageError(`standard output did not get a whole backup: ${(error as Error).message}`, { cause: error });
  } finally {
    await source.return();
  }
}

async function summarise({ file, bytes, header }: Saved, options: GlobalOptions, removed?: string[]): Promise<void> {
  const { revision } = header;
  const toStdout = file === "-";
  const removals = removed?.length ? ` Removed ${plural(removed.length, "older backup")}.` : "";
  const summary = options.json
    ? toPrintableJson({ file, bytes, revision, removed })
    : `Wrote ${toStdout ? "standard output" : printable(file)}: ${formatBytes(bytes)}, at revision ${revision}.${removals}`;
  if (toStdout) say(options, "NOTICE", summary);
  else await print(summary, "\n");
}

async function backup(file: string | undefined, options: BackupOptions): Promise<void> {
  const { into, keep } = options;
  if (into !== undefined) {
    if (file !== undefined)
      throw new UsageError("--into chooses the file's name itself; give a file or --into, not both");
    const saved = await saveToFile(datedFile(into, options), options);
    const removed = await removeOldBackups(
      saved.file,
      saved.header.clusterId,
      keep ?? Number.POSITIVE_INFINITY,
      options,
    );
    return summarise(saved, options, removed);
  }
  if (keep !== undefined) throw new UsageError("--keep needs --into FOLDER");
  if (file === undefined)
    throw new UsageError(options.verify ? "name the file to verify" : "name a file, or give --into FOLDER");
  // Loaded late, so that no other command pays for the state machine.
  if (options.verify) return (await import("./verify-backup.js")).verifyBackup(file, options);
  return summarise(
    await (file === "-" ? saveToStdout(options) : saveToFile(namedFile(file, options), options)),
    options,
  );
}

export function addBackupCommand(program: Command): void {
  program
    .command("backup [file]")
    .description("save a consistent snapshot of a live cluster; - is stdout")
    .addOption(new Option("--into <folder>", "save it there, under a new name that sorts by time").conflicts("verify"))
    .option("--keep <count>", "then remove all but this many of this cluster's backups there", wholeNumberFrom(1))
    .option("--verify", "save nothing, and check that the file can be restored; needs no cluster; - is stdin")
    .action(action(backup));
}
