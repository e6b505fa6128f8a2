import type { Command } from "commander";
import { resolvePath } from "../../client/paths.js";
import { showSubtree } from "../subtree.js";
import { action, type GlobalOptions } from "./global-options.js";
import { printExport } from "./print-export.js";
import { readingTree } from "./with-tree.js";

async function exportTree(
  path: string | undefined = ".",
  options: GlobalOptions & { fromBackup?: string },
): Promise<void> {
  if (options.fromBackup !== undefined) {
    return (await import("./export-offline.js")).exportBackup(options.fromBackup, path, options);
  }
  return readingTree(options, (client, guard) => {
    const top = resolvePath(client.workingDirectory, path);
    return printExport((show) => showSubtree(client, { top, guard, detail: "leases" }, show), options);
  });
}

export function addExportCommand(program: Command): void {
  program
    .command("export [path]")
    .description("print a subtree as JSON Lines, from the cluster or a backup; works on a C++ LogCabin cluster too")
    .option("--from-backup <file>", "print it as it was in this backup; needs no cluster; - is stdin")
    .action(action(exportTree));
}
