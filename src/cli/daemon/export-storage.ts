import { pathToText } from "../../client/paths.js";
import { fromByteString } from "../../protocol/values.js";
import type { Config } from "../../server/config/config.js";
import { readState } from "../../server/offline/tasks.js";
import { File } from "../../tree/file.js";
import { printExport } from "../commands/export.js";
import { tell } from "../run-program.js";

/** Prints a stopped server's tree as `logcabin export` would. */
export async function exportStorage(config: Config): Promise<void> {
  const { tree } = (await readState(config)).state;
  tell(`this is all of the log, through revision ${tree.revision}; its last writes may never have been acknowledged`);
  await printExport(async (show) => {
    const directories: string[] = [];
    for (const [depth, name, node] of tree.view().walkInListingOrder()) {
      const path = (directories[depth - 1] ?? "") + pathToText(fromByteString(name));
      if (node instanceof File) {
        await show({ path, contents: fromByteString(node.contents), isLeased: node.lease !== 0 });
      } else {
        directories[depth] = `${path}/`;
        await show({ path: `${path}/` });
      }
    }
  }, {});
}
