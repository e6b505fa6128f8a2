import { type Command, InvalidArgumentError } from "commander";
import { pathToBytes } from "../../client/paths.js";
import type { ContentsCondition } from "../../client/types.js";
import { addConnectionOptions, CLUSTER_OPTION, type ConnectionOptions } from "../connection-options.js";
import { UsageError } from "../run-program.js";

export interface GlobalOptions extends ConnectionOptions {
  readonly dir?: string;
  readonly condition?: ContentsCondition;
  readonly json?: true;
}

/** Ignoring a condition would do what the user meant to prevent, so the other commands refuse one. */
const TAKES_CONDITION = [
  "mkdir",
  "list",
  "dump",
  "rmdir",
  "write",
  "read",
  "remove",
  "stat",
  "tree",
  "txn",
  "export",
  "import",
];

function parseCondition(text: string): ContentsCondition {
  const colon = text.indexOf(":");
  if (colon < 0) throw new InvalidArgumentError("Write PATH:VALUE, or PATH: for a file that is empty or absent.");
  return { path: text.slice(0, colon), contents: pathToBytes(text.slice(colon + 1)) };
}

export function addGlobalOptions(program: Command): void {
  program
    .addOption(CLUSTER_OPTION)
    .option("-d, --dir <path>", "the working directory, for relative paths (default: /)")
    .option("-p, --condition <path:value>", "act only if that file has those contents", parseCondition)
    .option("--json", "print data as JSON");
  addConnectionOptions(program).hook("preAction", (_, command) => {
    const applies = command.parent === program && TAKES_CONDITION.includes(command.name());
    if (program.opts().condition && !applies) throw new UsageError(`--condition does not apply to ${command.name()}`);
  });
}

/** Makes a commander action of a function that takes its arguments, and then its own and the global options together. */
export function action<Arguments extends unknown[]>(
  run: (...parameters: Arguments) => Promise<void>,
): (this: Command) => Promise<void> {
  return function (this: Command): Promise<void> {
    return run(...([...this.processedArgs, this.optsWithGlobals()] as Arguments));
  };
}
