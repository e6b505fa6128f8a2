import { type Command, InvalidArgumentError } from "commander";
import { pathToBytes, resolvePath } from "../../client/paths.js";
import type { ContentsCondition } from "../../client/types.js";
import { warn } from "../client-program.js";
import { addConnectionOptions, CLUSTER_OPTION, type ConnectionOptions } from "../connection-options.js";
import { fullName, typedFlags } from "../flag-checks.js";
import { UsageError } from "../run-program.js";

export interface GlobalOptions extends ConnectionOptions {
  readonly dir?: string;
  /** One for each time that the option was given. */
  readonly condition?: readonly ContentsCondition[];
  readonly json?: true;
  readonly stale?: true;
  readonly detailedExitCodes?: true;
}

const CHANGES = ["mkdir", "rmdir", "write", "remove"];
const TAKES_STALE = ["list", "dump", "read", "stat", "tree", "du", "txn", "export"];
const TAKES_CONDITION = [...CHANGES, ...TAKES_STALE, "import"];
const TAKES_DIRECTORY = [...TAKES_CONDITION, "export --from-backup", "watch", "lock", "bench"];
const PRINTS_NO_DATA = [...CHANGES, "lock", "lease revoke", "dev", "completion"];

/** Whether the path leads to the root only because the working directory is the root. */
function isWorkingDirectory(path: string): boolean {
  return path !== "" && !path.startsWith("/") && resolvePath("/", path) === "/";
}

/** Refuses an option that the command cannot honour if going on without it could do harm, and warns of the rest. */
function checkOptionsApply(program: Command, command: Command): void {
  const { verify, fromBackup, fromZookeeper } = command.opts();
  // These read a file instead of a cluster, so they take fewer options than their commands do.
  const offlineFlag = verify ? " --verify" : fromBackup === undefined ? "" : " --from-backup";
  const name = fullName(command) + offlineFlag + (fromZookeeper === undefined ? "" : " --from-zookeeper");
  const [refused] = typedFlags(program, [
    ...(TAKES_CONDITION.includes(name) ? [] : ["condition"]),
    ...(name === "dev" ? ["tlsCa", "tlsCert", "tlsKey", "tlsCrl"] : []),
    // A user could take --dir for a way to confine callers to a subtree. Only a certificate does that.
    ...(name === "gateway" || fromZookeeper !== undefined ? ["dir"] : []),
  ]);
  if (refused) throw new UsageError(`${refused} does not apply to ${name}`);
  if (name === "rmdir" && program.opts().dir === "" && isWorkingDirectory(command.args[0] ?? "")) {
    throw new UsageError("--dir is empty, so this would remove the whole tree; is a variable unset?");
  }
  const printsLease = name === "write" && typeof command.opts().ttl === "number";
  const usesNoCluster = name === "completion" || offlineFlag !== "";
  const idle = typedFlags(program, [
    ...(TAKES_DIRECTORY.includes(name) ? [] : ["dir"]),
    ...(TAKES_STALE.includes(name) ? [] : ["stale"]),
    ...(PRINTS_NO_DATA.includes(name) && !printsLease ? ["json"] : []),
    ...(name === "dev" ? ["cluster", "clusterUuid", "timeout"] : []),
    ...(usesNoCluster ? ["cluster", "clusterUuid", "timeout", "tlsCa", "tlsCert", "tlsKey", "tlsCrl"] : []),
  ]);
  for (const flag of idle) warn(program, `${flag} has no effect on ${name}`);
  if (name === "lock" && command.args[0] === "") {
    warn(program, "the lock's path is empty, which means the working directory; is a variable unset?");
  }
  if (command.opts().raw && program.opts().json) warn(program, "--raw has no effect with --json");
}

function addCondition(text: string, earlier: readonly ContentsCondition[] = []): ContentsCondition[] {
  const [path = "", ...value] = text.split(":");
  if (path === "")
    throw new InvalidArgumentError("Write PATH:VALUE, or PATH alone for a file that is empty or absent.");
  return [...earlier, { path, contents: pathToBytes(value.join(":")) }];
}

export function addGlobalOptions(program: Command): void {
  program
    .addOption(CLUSTER_OPTION)
    .option("-d, --dir <path>", "the working directory, for relative paths (default: /)")
    .option("-p, --condition <path:value>", "act only if that file has those contents; may be repeated", addCondition)
    .option("--stale", "read from any member, even with no leader; the data may be old")
    .option("--json", "print data as JSON");
  program.on("option:condition", (text: string) => {
    if (!text.includes("=") || text.includes(":")) return;
    const meaning = `--condition ${JSON.stringify(text)} only asks that a file of that whole name be empty or absent`;
    program.hook("preAction", () => warn(program, `${meaning}; to compare contents, write PATH:VALUE`));
  });
  addConnectionOptions(program).hook("preAction", checkOptionsApply);
}

/** Makes a commander action of a function that takes its arguments, and then its own and the global options together. */
export function action<Arguments extends unknown[]>(
  run: (...parameters: Arguments) => Promise<void>,
): (this: Command) => Promise<void> {
  return function (this: Command): Promise<void> {
    return run(...([...this.processedArgs, this.optsWithGlobals()] as Arguments));
  };
}
