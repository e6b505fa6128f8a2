import type { Command } from "commander";
import type { Client } from "../../client/client.js";
import { LookupError, UnsupportedError, WrongTypeError } from "../../client/errors.js";
import { joinPath, resolvePath } from "../../client/paths.js";
import type { Path, TreeOptions } from "../../client/types.js";
import { plural } from "../../text/printable.js";
import { say } from "../connection-options.js";
import { printJson, progressReporter } from "../io.js";
import { walk, withContents } from "../walk.js";
import { action, type GlobalOptions } from "./global-options.js";
import { nodeJson } from "./listings.js";
import { withTree } from "./with-tree.js";

/** A leased file belongs to a running process. Imported without its lease, it would hold a lock for ever. */
type Exported = Buffer | "leased";

/** Uses service 1 alone where the cluster has no other, and so no leases. */
async function chooseReader(client: Client, options: TreeOptions): Promise<(path: Path) => Promise<Exported>> {
  try {
    await client.transaction({});
  } catch (error) {
    if (error instanceof UnsupportedError) return (path) => client.read(path, options);
    throw error;
  }
  return async (path) => {
    const { contents, stat } = await client.get(path, options);
    if (!contents) throw new LookupError("the file was removed meanwhile");
    return stat?.lease ? "leased" : contents;
  };
}

async function* nodesAt(client: Client, top: string, options: TreeOptions): AsyncGenerator<[string, Exported?], void> {
  const read = await chooseReader(client, options);
  const isFile = await client.read(top, options).then(
    () => true,
    (error: unknown) => (error instanceof WrongTypeError ? false : Promise.reject(error)),
  );
  if (isFile) {
    yield [top, await read(top)];
    return;
  }
  const nodes = withContents(walk(client, top, options), read);
  let next = await nodes.next();
  yield [joinPath(top, "")];
  for (; !next.done; next = await nodes.next()) yield [next.value[0].path, next.value[1]];
}

function exportTree(path: string | undefined = ".", options: GlobalOptions): Promise<void> {
  return withTree(options, async (client, guard) => {
    const report = progressReporter(options);
    let [files, leased] = [0, 0];
    const top = resolvePath(client.workingDirectory, path);
    for await (const [node, contents] of nodesAt(client, top, guard)) {
      if (contents === "leased") leased++;
      else await printJson(nodeJson(node, contents));
      if (contents instanceof Buffer) report(`exported ${plural(++files, "file")} so far`);
    }
    if (leased > 0) say(options, "WARNING", `left out ${plural(leased, "leased file")}, such as locks`);
    say(options, "NOTICE", `exported ${plural(files, "file")}`);
  });
}

export function addExportCommand(program: Command): void {
  program
    .command("export [path]")
    .description("print a subtree as JSON Lines; works on a C++ LogCabin cluster too")
    .action(action(exportTree));
}
