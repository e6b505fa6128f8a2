// Loads a backup into memory, for `logcabind --restore` and `logcabin backup --verify`.
import { createReadStream } from "node:fs";
import { type BackupHeader, readBackup } from "../../protocol/backup-format.js";
import { MIB } from "../../protocol/limits.js";
import { TreeStateMachine } from "../../state/state-machine.js";
import { File } from "../../tree/file.js";

const STANDARD_INPUT = "-";

export function backupName(file: string): string {
  return file === STANDARD_INPUT ? "standard input" : file;
}

/** Rejects unless the whole backup is sound. */
export async function loadBackup(
  file: string,
): Promise<{ header: BackupHeader; machine: TreeStateMachine; bytes: number }> {
  const source = file === STANDARD_INPUT ? process.stdin : createReadStream(file, { highWaterMark: MIB });
  let bytes = 0;
  async function* counted(): AsyncGenerator<Buffer, void> {
    for await (const piece of source as AsyncIterable<Buffer>) {
      bytes += piece.length;
      yield piece;
    }
  }
  const machine = new TreeStateMachine();
  const loader = machine.restore();
  const header = await readBackup(counted(), (chunk) => loader.add(chunk)).finally(() => source.destroy());
  loader.finish();
  return { header, machine, bytes };
}

/** The root directory is not counted. */
export function countNodes({ state }: TreeStateMachine): { files: number; directories: number } {
  const counts = { files: 0, directories: 0 };
  const view = state.tree.view();
  for (const [depth, , node] of view.walk()) {
    if (depth > 0) counts[node instanceof File ? "files" : "directories"]++;
  }
  view.release();
  return counts;
}
