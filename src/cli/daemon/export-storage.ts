import type { Config } from "../../server/config/config.js";
import { readState } from "../../server/offline/tasks.js";
import type { Node } from "../../tree/nodes.js";
import { exportNode } from "../commands/export-offline.js";
import { tell } from "../run-program.js";

/** Prints a stopped server's tree as `logcabin export` would. */
export async function exportStorage(config: Config): Promise<void> {
  const { tree } = (await readState(config)).state;
  tell(`this is all of the log, through revision ${tree.revision}; its last writes may never have been acknowledged`);
  await exportNode(tree.find([]) as Node, "/", {});
}
