// Exports from a tree in this process's memory. It is loaded late, so that no other command pays for the state machine.
import { LookupError, WrongTypeError } from "../../client/errors.js";
import { joinPath, pathToBytes, pathToText, resolvePath } from "../../client/paths.js";
import { fromByteString } from "../../protocol/values.js";
import { backupName } from "../../server/offline/load-backup.js";
import { Failure } from "../../tree/failure.js";
import { File } from "../../tree/file.js";
import type { Node } from "../../tree/nodes.js";
import { parsePath } from "../../tree/path.js";
import { inListingOrder } from "../../tree/view.js";
import { type ConnectionOptions, say } from "../connection-options.js";
import { UsageError } from "../run-program.js";
import type { GlobalOptions } from "./global-options.js";
import { printExport } from "./print-export.js";
import { openBackup } from "./verify-backup.js";

/** `top` is the node at `topPath`. */
export function exportNode(top: Node, topPath: string, options: ConnectionOptions): Promise<void> {
  return printExport(async (show) => {
    const directories: string[] = [];
    for (const [depth, name, node] of inListingOrder(top, Number.POSITIVE_INFINITY)) {
      const path = depth === 0 ? topPath : directories[depth - 1] + pathToText(fromByteString(name));
      if (node instanceof File) {
        await show({ path, contents: fromByteString(node.contents), isLeased: node.lease !== 0 });
      } else {
        directories[depth] = joinPath(path, "");
        await show({ path: joinPath(path, "") });
      }
    }
  }, options);
}

export async function exportBackup(file: string, path: string, options: GlobalOptions): Promise<void> {
  const topPath = resolvePath(resolvePath("/", options.dir ?? "/"), path);
  const { header, machine } = await openBackup(file, "cannot be exported");
  const top = machine.state.tree.find(parsePath(pathToBytes(topPath)));
  if (top instanceof Failure) {
    const Kind = top.kind === "lookup" ? LookupError : top.kind === "type" ? WrongTypeError : UsageError;
    const remedy = top.kind === "lookup" ? `; it is as of ${header.createdAt}, so try an earlier backup` : "";
    throw new Kind(`in ${backupName(file)}, ${top.message}${remedy}`);
  }
  say(options, "NOTICE", `this is as of ${header.createdAt}, at revision ${header.revision}`);
  await exportNode(top, topPath, options);
}
