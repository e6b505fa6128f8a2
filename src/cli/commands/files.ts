// Commands on one file or directory.
import type { Command } from "commander";
import { type LogCabinError, LookupError, UnsupportedError, WrongTypeError } from "../../client/errors.js";
import { joinPath, parentOf, pathToBytes, resolvePath } from "../../client/paths.js";
import { jsonField, jsonPath } from "../../json/output.js";
import { MAX_VALUE_BYTES } from "../../protocol/limits.js";
import { OWN_FILE } from "../../tree/nodes.js";
import { say } from "../connection-options.js";
import { failedToPrepare } from "../exit-statuses.js";
import { print, printJson, printTable, readInput } from "../io.js";
import { parseTime } from "../option-values.js";
import { UsageError } from "../run-program.js";
import { action, type GlobalOptions } from "./global-options.js";
import { inWorkingDirectory, readInWorkingDirectory, readingTree } from "./with-tree.js";

const NEWLINE = 0x0a;
const REVOKE_TIMEOUT_MS = 1000;

interface WriteCommandOptions extends GlobalOptions {
  readonly parents?: true;
  /** False for --no-ttl. */
  readonly ttl?: number | false;
}

function writeLeased(path: string, contents: Buffer, ttlMs: number, options: WriteCommandOptions): Promise<void> {
  return inWorkingDirectory(options, async (client, guard) => {
    const lease = await client.grantLease(ttlMs, { renew: false }).catch(failedToPrepare);
    const { revision } = await client
      .put(path, contents, { ...guard, parents: options.parents, lease })
      .catch(async (error: LogCabinError) => {
        // Revoking it after a write that did land would remove the file early.
        if (!error.mayHaveBeenApplied) await lease.revoke({ timeoutMs: REVOKE_TIMEOUT_MS }).catch(() => {});
        throw error;
      });
    if (options.json) await printJson({ revision, lease: lease.id, ttlMs });
    else say(options, "VERBOSE", `the file has lease ${lease.id}`);
  });
}

async function write(path: string, value: string | undefined, options: WriteCommandOptions): Promise<void> {
  const contents = value === undefined ? await readInput(undefined, MAX_VALUE_BYTES) : pathToBytes(value);
  const { parents, ttl } = options;
  if (typeof ttl === "number") return writeLeased(path, contents, Math.ceil(ttl), options);
  const noLease = ttl === false;
  await inWorkingDirectory(options, (client, guard) =>
    client.write(path, contents, { ...guard, parents, noLease }).catch(async (error: unknown) => {
      if (!(error instanceof UnsupportedError && parents) || noLease) throw error;
      // A C++ cluster has no transactions.
      await client.makeDirectory(parentOf(resolvePath(client.workingDirectory, path)), guard);
      await client.write(path, contents, guard);
    }),
  );
}

/** A znode that has had children is a directory, with its data in a file that only a path of bytes can name. */
async function orOwnFile<Result>(
  absolute: string,
  first: Promise<Result>,
  readAt: (path: Buffer) => Promise<Result>,
): Promise<Result> {
  return first.catch((error: unknown) => {
    if (!(error instanceof WrongTypeError)) throw error;
    return readAt(pathToBytes(joinPath(absolute, OWN_FILE))).catch(() => Promise.reject(error));
  });
}

function read(path: string, options: GlobalOptions & { raw?: true }): Promise<void> {
  return readInWorkingDirectory(options, async (client, guard) => {
    const absolute = resolvePath(client.workingDirectory, path);
    if (!options.json) {
      const contents = await orOwnFile(absolute, client.read(path, guard), (own) => client.read(own, guard));
      return print(contents, options.raw || contents.at(-1) === NEWLINE ? "" : "\n");
    }
    const { revision, contents, stat } = await orOwnFile(absolute, client.get(path, guard), async (own) => {
      const found = await client.get(own, guard);
      return found.contents ? found : Promise.reject();
    });
    if (!contents) throw new LookupError(`${JSON.stringify(absolute)} does not exist`);
    return printJson({ ...jsonPath(absolute), ...jsonField("contents", contents), revision, ...stat });
  });
}

function stat(path: string, options: GlobalOptions): Promise<void> {
  return readingTree(options, async (client, guard) => {
    const absolute = resolvePath(client.workingDirectory, path);
    const found = await client.stat(path, guard);
    if (!found) throw new LookupError(`${JSON.stringify(absolute)} does not exist`);
    if (options.json) return printJson({ ...jsonPath(absolute), ...found, lease: found.lease ?? null });
    return printTable(Object.entries(found).map(([name, value]) => [name, String(value ?? "none")]));
  });
}

function change(operation: "makeDirectory" | "removeDirectory" | "removeFile"): (this: Command) => Promise<void> {
  return action((path: string, options: GlobalOptions) =>
    inWorkingDirectory(options, (client, guard) => client[operation](path, guard)),
  );
}

/** Commander keeps both in one value, where the later would win in silence. */
function refuseTtlWithNoTtl(command: Command): void {
  const given = new Set<string>();
  for (const name of ["ttl", "no-ttl"]) command.on(`option:${name}`, () => given.add(name));
  command.hook("preAction", () => {
    if (given.size > 1) throw new UsageError("--ttl makes the file expire, and --no-ttl keeps it; give one");
  });
}

export function addFileCommands(program: Command): void {
  const writeCommand = program
    .command("write <path> [value]")
    .aliases(["create", "set", "put"])
    .description("set a file's contents to the value, or else to stdin")
    .option("--parents", "create the directories above it too")
    .option(
      "--ttl <time>",
      "remove the file after this long, as in 30s, unless a later --ttl or --no-ttl says otherwise",
      parseTime,
    )
    .option("--no-ttl", "take the file off its lease, so that it stays")
    .action(action(write));
  refuseTtlWithNoTtl(writeCommand);
  program
    .command("read <path>")
    .alias("get")
    .description("print a file's contents")
    .option("--raw", "add no newline")
    .action(action(read));
  program
    .command("remove <path>")
    .aliases(["rm", "del", "removefile", "removeFile"])
    .description("remove a file")
    .action(change("removeFile"));
  program.command("mkdir <path>").description("create a directory and those above it").action(change("makeDirectory"));
  program
    .command("rmdir <path>")
    .aliases(["removedir", "removeDir"])
    .description("remove a directory and all below it")
    .action(change("removeDirectory"));
  program.command("stat <path>").description("print a path's type, size, revisions and lease").action(action(stat));
}
