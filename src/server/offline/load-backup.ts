// Loads a backup into memory, for `logcabind --restore` and `logcabin backup --verify`.
import { type BackupHeader, readBackup } from "../../protocol/backup-format.js";
import { TreeStateMachine } from "../../state/state-machine.js";
import { File } from "../../tree/file.js";
import { walk } from "../../tree/nodes.js";

/** Rejects unless the whole backup is sound. */
export async function loadBackup(
  source: AsyncIterable<Buffer>,
): Promise<{ header: BackupHeader; machine: TreeStateMachine }> {
  const machine = new TreeStateMachine();
  const loader = machine.restore();
  const header = await readBackup(source, (chunk) => loader.add(chunk));
  loader.finish();
  return { header, machine };
}

/** The root directory is not counted. */
export function countNodes({ state }: TreeStateMachine): { files: number; directories: number } {
  const counts = { files: 0, directories: 0 };
  for (const [depth, , node] of walk(state.tree.view().root)) {
    if (depth > 0) counts[node instanceof File ? "files" : "directories"]++;
  }
  return counts;
}
