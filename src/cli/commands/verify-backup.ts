import { createReadStream } from "node:fs";
import { readBackup } from "../../protocol/backup-format.js";
import { MIB } from "../../protocol/limits.js";
import { TreeStateMachine } from "../../state/state-machine.js";
import { plural, printable } from "../../text/printable.js";
import { File } from "../../tree/file.js";
import { walk } from "../../tree/nodes.js";
import { print, printJson } from "../io.js";
import { describeError, UsageError } from "../run-program.js";
import type { GlobalOptions } from "./global-options.js";

/** Loads the backup as a restore would, in memory alone. Checksums would pass a snapshot that was written wrongly. */
export async function verifyBackup(file: string, options: GlobalOptions): Promise<void> {
  const name = file === "-" ? "standard input" : file;
  const source = file === "-" ? process.stdin : createReadStream(file, { highWaterMark: MIB });
  let bytes = 0;
  async function* counted(): AsyncGenerator<Buffer, void> {
    for await (const piece of source as AsyncIterable<Buffer>) {
      bytes += piece.length;
      yield piece;
    }
  }
  const machine = new TreeStateMachine();
  const loader = machine.restore();
  const { revision, createdAt, clusterId } = await readBackup(counted(), (chunk) => loader.add(chunk))
    .then((header) => {
      loader.finish();
      return header;
    })
    .catch((error: NodeJS.ErrnoException) => {
      const verdict = error.syscall ? `cannot read ${name}` : `${name} cannot be restored`;
      throw new UsageError(`${verdict}: ${describeError(error)}`);
    })
    .finally(() => source.destroy());

  const counts = { files: 0, directories: 0 };
  for (const [depth, , node] of walk(machine.state.tree.view().root)) {
    if (depth > 0) counts[node instanceof File ? "files" : "directories"]++;
  }
  if (options.json) return printJson({ file, bytes, revision, createdAt, clusterId, ...counts });
  const contents = `${plural(counts.files, "file")} and ${plural(counts.directories, "directory", "directories")}`;
  return print(printable(`Verified ${name}: ${contents}, at revision ${revision}, saved at ${createdAt}.`), "\n");
}
