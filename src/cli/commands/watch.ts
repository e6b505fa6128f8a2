import type { Command } from "commander";
import { resolvePath } from "../../client/paths.js";
import type { Change, WatchEvent } from "../../client/types.js";
import { eventJson } from "../../json/output.js";
import { printableBytes } from "../../text/printable.js";
import { say, withClient } from "../connection-options.js";
import { print, printablePath, printJson } from "../io.js";
import { wholeNumberFrom } from "../option-values.js";
import { action, type GlobalOptions } from "./global-options.js";

const VERBS = { write: "write", makeDirectory: "mkdir", removeFile: "remove", removeDirectory: "rmdir" } as const;

function lines({ revision, changes }: WatchEvent): string {
  const value = (change: Change): string => (change.type === "write" ? ` ${printableBytes(change.contents)}` : "");
  return changes
    .map((change) => `${revision} ${VERBS[change.type]} ${printablePath(change.path)}${value(change)}\n`)
    .join("");
}

function watch(path: string, options: GlobalOptions & { after?: number }): Promise<void> {
  return withClient(options, async (client) => {
    const afterRevision = options.after ?? (await client.transaction({})).revision;
    const events = await client.watch(path, { recursive: true, afterRevision });
    const subject = printablePath(resolvePath(client.workingDirectory, path));
    say(options, "NOTICE", `watching ${subject} after revision ${afterRevision}`);
    for await (const event of events) {
      if (options.json) await printJson(eventJson(event));
      else await print(lines(event));
    }
  });
}

export function addWatchCommand(program: Command): void {
  program
    .command("watch <path>")
    .description("print each change to a file or a subtree, until interrupted")
    .option("--after <revision>", "start just after this revision instead of now", wholeNumberFrom(0))
    .action(action(watch));
}
