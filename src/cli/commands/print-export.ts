import { plural } from "../../text/printable.js";
import { inBatches } from "../batches.js";
import { type ConnectionOptions, say } from "../connection-options.js";
import { jsonLine, progressReporter } from "../io.js";
import { nodeJson } from "./listings.js";

interface ExportedNode {
  /** A directory's ends in a slash. */
  readonly path: string;
  readonly contents?: Buffer | undefined;
  readonly isLeased?: boolean;
}

/** Prints the nodes that `showAll` shows, which must wait whenever that returns a promise. */
export async function printExport(
  showAll: (show: (node: ExportedNode) => Promise<void> | undefined) => Promise<void>,
  options: ConnectionOptions,
): Promise<void> {
  const report = progressReporter(options);
  let [files, leased] = [0, 0];
  await inBatches((print) =>
    showAll((node) => {
      // A leased file belongs to a running process. Imported without its lease, it would hold a lock for ever.
      if (node.isLeased) leased++;
      else if (node.contents) report(`exported ${plural(++files, "file")} so far`);
      return node.isLeased ? undefined : print(jsonLine(nodeJson(node.path, node.contents)));
    }),
  );
  if (leased > 0) say(options, "WARNING", `left out ${plural(leased, "leased file")}, such as locks`);
  say(options, "NOTICE", `exported ${plural(files, "file")}`);
}
