// Commands that print many names.
import type { Command } from "commander";
import { joinPath, pathToBytes, resolvePath } from "../../client/paths.js";
import { printableBytes } from "../../text/printable.js";
import { jsonField, jsonPath, nameForOutput, print, printablePath, printJson } from "../io.js";
import { wholeNumberFrom } from "../option-values.js";
import { namesIn, walk, withContents } from "../walk.js";
import { action, type GlobalOptions } from "./global-options.js";
import { inWorkingDirectory, withTree } from "./with-tree.js";

/** One line of `export`, and of the listings in JSON. */
export function nodeJson(path: string, contents?: Buffer): object {
  if (path.endsWith("/")) return { type: "directory", ...jsonPath(path.slice(0, -1) || "/") };
  return { type: "file", ...jsonPath(path), ...(contents && jsonField("contents", contents)) };
}

function list(path: string | undefined = ".", options: GlobalOptions): Promise<void> {
  return inWorkingDirectory(options, async (client, guard) => {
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
  const { json } = options;
  return inWorkingDirectory(options, async (client, guard) => {
    const top = joinPath(resolvePath(client.workingDirectory, path), "");
    // LogCabin prints paths as the user began them.
    const shown = (absolute: string): string | Buffer =>
      nameForOutput(joinPath(path || ".", absolute.slice(top.length)));
    const show = (absolute: string, contents?: Buffer): Promise<void> => {
      if (json) return printJson(nodeJson(absolute, contents));
      return contents
        ? print(shown(absolute), ": \n    ", valueForOutput(contents), "\n")
        : print(shown(absolute), "\n");
    };
    const nodes = withContents(walk(client, top, guard), (file) => client.read(file, guard));
    // Nothing is printed until the directory is known to exist.
    let next = await nodes.next();
    await show(top);
    for (; !next.done; next = await nodes.next()) await show(next.value[0].path, next.value[1]);
  });
}

function tree(path: string | undefined = ".", options: GlobalOptions & { depth?: number }): Promise<void> {
  return withTree(options, async (client, guard) => {
    const top = joinPath(resolvePath(client.workingDirectory, path), "");
    const visits = walk(client, top, guard, options.depth);
    let next = await visits.next();
    await (options.json ? printJson(nodeJson(top)) : print(printablePath(top), "\n"));
    const margins: string[] = [];
    for (; !next.done; next = await visits.next()) {
      const { name, depth, isLast } = next.value;
      margins.length = depth - 1;
      if (options.json) await printJson(nodeJson(next.value.path));
      else await print(margins.join(""), isLast ? "└── " : "├── ", printablePath(name), "\n");
      margins.push(isLast ? "    " : "│   ");
    }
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
