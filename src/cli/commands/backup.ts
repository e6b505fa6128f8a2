import { createReadStream } from "node:fs";
import fs from "node:fs/promises";
import path from "node:path";
import type { Command } from "commander";
import { Channel } from "../../client/cluster/channel.js";
import { KnownCluster } from "../../client/cluster/known-cluster.js";
import { syncPath } from "../../platform/files.js";
import { readBackup } from "../../protocol/backup-format.js";
import { extended } from "../../protocol/generated/messages.js";
import { MIB } from "../../protocol/limits.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { encode, toBuffer } from "../../protocol/values.js";
import { SYSTEM_PLATFORM } from "../../rpc/platform.js";
import { formatBytes, printable, toPrintableJson } from "../../text/printable.js";
import { clusterOf, say, toClientOptions } from "../connection-options.js";
import { interruptibly, print, progressReporter } from "../io.js";
import { UsageError } from "../run-program.js";
import { action, type GlobalOptions } from "./global-options.js";

const BACKUP = { service: Service.extended, opcode: ExtendedOp.backup, writes: false };

interface Saved {
  readonly bytes: number;
  readonly revision: number;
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

async function saveToFile(file: string, options: GlobalOptions): Promise<Saved> {
  const existing = await fs.stat(file).catch(() => undefined);
  if (existing && !existing.isFile()) throw new UsageError(`${file} is not a regular file; name a file to create`);
  // The name appears, or an older backup is replaced, only once the new one is whole, verified and synced.
  const partial = `${file}.${process.pid}.partial`;
  return interruptibly(async (signal) => {
    try {
      const output = await fs.open(partial, "wx", 0o600);
      await fs.writeFile(output, download(options, signal)).finally(() => output.close());
      const { size } = await fs.stat(partial);
      const header = await readBackup(createReadStream(partial, { highWaterMark: MIB }), () => {});
      await syncPath(partial);
      await fs.rename(partial, file);
      await syncPath(path.dirname(file));
      return { bytes: size, revision: header.revision };
    } catch (error) {
      await fs.rm(partial, { force: true }).catch(() => {});
      throw new UsageError(`no backup was written to ${file}: ${(error as Error).message}`, { cause: error });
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
    const { revision } = await readBackup(source, () => {});
    return { bytes, revision };
  } catch (error) {
    throw new UsageError(`standard output did not get a whole backup: ${(error as Error).message}`, { cause: error });
  } finally {
    await source.return();
  }
}

async function backup(file: string, options: GlobalOptions & { verify?: true }): Promise<void> {
  // Loaded late, so that no other command pays for the state machine.
  if (options.verify) return (await import("./verify-backup.js")).verifyBackup(file, options);
  const toStdout = file === "-";
  const { bytes, revision } = await (toStdout ? saveToStdout(options) : saveToFile(file, options));
  const summary = options.json
    ? toPrintableJson({ file, bytes, revision })
    : `Wrote ${toStdout ? "standard output" : printable(file)}: ${formatBytes(bytes)}, at revision ${revision}.`;
  if (toStdout) say(options, "NOTICE", summary);
  else await print(summary, "\n");
}

export function addBackupCommand(program: Command): void {
  program
    .command("backup <file>")
    .description("save a consistent snapshot of a live cluster; - is stdout")
    .option("--verify", "save nothing, and check that the file can be restored; needs no cluster; - is stdin")
    .action(action(backup));
}
