import { createReadStream } from "node:fs";
import fs from "node:fs/promises";
import path from "node:path";
import type { Command } from "commander";
import { addressList } from "../../client/arguments.js";
import { Channel } from "../../client/cluster/channel.js";
import { syncPath } from "../../platform/files.js";
import { readBackup } from "../../protocol/backup-format.js";
import { extended } from "../../protocol/generated/messages.js";
import { MIB } from "../../protocol/limits.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { encode } from "../../protocol/values.js";
import { formatBytes, printable } from "../../text/printable.js";
import { clusterOf, toClientOptions } from "../connection-options.js";
import { interruptibly, print, printJson, progressReporter } from "../io.js";
import { UsageError } from "../run-program.js";
import { action, type GlobalOptions } from "./global-options.js";

const BACKUP = { service: Service.extended, opcode: ExtendedOp.backup, writes: false };

/** Returns the count of bytes. */
async function download(output: fs.FileHandle, options: GlobalOptions, signal: AbortSignal): Promise<number> {
  const channel = new Channel(addressList(clusterOf(options)), toClientOptions(options), true);
  const report = progressReporter(options);
  const interpret = (body: Buffer): extended.BackupReply => extended.BackupReply.decode(body);
  try {
    for (let offset = 0; ; ) {
      const request = encode(extended.BackupRequest, { offset });
      const { error, data, done } = await channel.call(BACKUP, request, interpret, { signal });
      if (error) throw new UsageError(error);
      if (done) return offset;
      await output.writeFile(data);
      offset += data.length;
      report(`received ${formatBytes(offset)}`);
    }
  } finally {
    channel.close();
  }
}

async function backup(file: string, options: GlobalOptions): Promise<void> {
  const existing = await fs.stat(file).catch(() => undefined);
  if (existing && !existing.isFile()) throw new UsageError(`${file} is not a regular file; name a file to create`);
  // The name appears, or an older backup is replaced, only once the new one is whole, verified and synced.
  const partial = `${file}.${process.pid}.partial`;
  const { bytes, revision } = await interruptibly(async (signal) => {
    try {
      const output = await fs.open(partial, "wx", 0o600);
      const size = await download(output, options, signal).finally(() => output.close());
      const header = await readBackup(createReadStream(partial, { highWaterMark: MIB }), () => {});
      await syncPath(partial);
      await fs.rename(partial, file);
      await syncPath(path.dirname(file));
      return { bytes: size, revision: header.revision };
    } catch (error) {
      await fs.rm(partial, { force: true }).catch(() => {});
      throw new UsageError(`no backup was written to ${file}: ${(error as Error).message}`);
    }
  });
  if (options.json) await printJson({ file, bytes, revision });
  else await print(`Wrote ${printable(file)}: ${formatBytes(bytes)}, at revision ${revision}.\n`);
}

export function addBackupCommand(program: Command): void {
  program.command("backup <file>").description("save a consistent snapshot of a live cluster").action(action(backup));
}
