// Commands that print many names.
import type { Command } from "commander";
import { joinPath, pathToBytes, resolvePath } from "../../client/paths.js";
import { jsonField, jsonPath } from "../../json/output.js";
import { printableBytes } from "../../text/printable.js";
import { inBatches } from "../batches.js";
import { jsonLine, nameForOutput, print, printablePath, printJson } from "../io.js";
import { wholeNumberFrom } from "../option-values.js";
import { showSubtree } from "../subtree.js";
import { namesIn } from "../walk.js";
import { action, type GlobalOptions } from "./global-options.js";
import { readInWorkingDirectory, readingTree } from "./with-tree.js";

/** One line of `export`, and of the listings in JSON. */
export function nodeJson(path: string, contents?: Buffer): object {
  if (path.endsWith("/")) return { type: "directory", ...jsonPath(path.slice(0, -1) || "/") };
  return { type: "file", ...jsonPath(path), ...(contents && jsonField("contents", contents)) };
}

function list(path: string | undefined = ".", options: GlobalOptions): Promise<void> {
  return readInWorkingDirectory(options, async (client, guard) => {
    const directory = resolvePath(client.workingDirectory, path);
    for await (const name of namesIn(client, directory, guard)) {
      const bareName = jsonField("name", pathToBytes(name.replace(/\/$/, "")));
      if (options.json) await printJson({ ...nodeJson(joinPath(directory, name)), ...bareName });
      else await print(nameForOutput(name), "\n");
    }
  });
}

/** Keeps a value's lines and tabs. */
function valueForOutput(contents: Buffer): string | Buffer {
  if (!process.stdout.isTTY) return contents;
  return contents.toString("latin1").replace(/[^\n\t]+/g, (run) => printableBytes(Buffer.from(run, "latin1")));
}

function dump(path: string | undefined = "/", options: GlobalOptions): Promise<void> {
  return readInWorkingDirectory(options, (client, guard) => {
    const top = resolvePath(client.workingDirectory, path);
    const prefixLength = joinPath(top, "").length;
    return inBatches((print) =>
      showSubtree(client, { top, guard, detail: "contents" }, ({ path: absolute, contents }) => {
        if (options.json) return print(jsonLine(nodeJson(absolute, contents)));
        // LogCabin prints paths as the user began them.
        const shown = nameForOutput(joinPath(path || ".", absolute.slice(prefixLength)));
        return contents ? print(shown, ": \n    ", valueForOutput(contents), "\n") : print(shown, "\n");
      }),
    );
  });
}

function tree(path: string | undefined = ".", options: GlobalOptions & { depth?: number }): Promise<void> {
  return readingTree(options, (client, guard) => {
    const top = resolvePath(client.workingDirectory, path);
    const margins: string[] = [];
    return inBatches((print) =>
      showSubtree(client, { top, guard, detail: "names", maxDepth: options.depth }, (node) => {
        if (options.json) return print(jsonLine(nodeJson(node.path)));
        if (node.depth === 0) return print(printablePath(node.path), "\n");
        margins.length = node.depth - 1;
        const margin = margins.join("");
        margins.push(node.isLast ? "    " : "│   ");
        return print(margin, node.isLast ? "└── " : "├── ", printablePath(node.name), "\n");
      }),
    );
  });
}

export function addListingCommands(program: Command): void {
  program.command("list [path]").alias("ls").description("print the names in a directory").action(action(list));
  program
    .command("tree [path]")
    .description("draw a subtree")
    .option("--depth <levels>", "go no deeper than this", wholeNumberFrom(1))
    .action(action(tree));
  program.command("dump [path]").description("print every path and value in a subtree").action(action(dump));
}
