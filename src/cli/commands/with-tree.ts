// What --dir and --condition mean to the commands on the tree.
import type { Client } from "../../client/client.js";
import { ConditionError, LimitError, LookupError, PermissionError, WrongTypeError } from "../../client/errors.js";
import type { TreeOptions } from "../../client/types.js";
import { say, withClient } from "../connection-options.js";
import type { GlobalOptions } from "./global-options.js";

/** `guard` holds the conditions, for every call. */
type Work<Result> = (client: Client, guard: TreeOptions) => Promise<Result>;

export function withTree<Result>(options: GlobalOptions, work: Work<Result>): Promise<Result> {
  return withClient(options, (client) => work(client, { condition: options.condition }));
}

/** Asks with a read, which a C++ cluster has too, so that a directory which exists costs no write. */
async function isMissing(client: Client): Promise<boolean> {
  try {
    await client.read(".");
    return false;
  } catch (error) {
    if (error instanceof WrongTypeError || error instanceof PermissionError) return false;
    if (error instanceof LookupError) return true;
    throw error;
  }
}

/** For LogCabin's own commands, which first create the working directory. */
export function inWorkingDirectory<Result>(options: GlobalOptions, work: Work<Result>): Promise<Result> {
  return withTree(options, async (client, guard) => {
    if (client.workingDirectory !== "/" && (await isMissing(client))) {
      await client.makeDirectory(".", guard).catch((error: unknown) => {
        // The command may not need the directory, and reports a false condition itself.
        if (error instanceof ConditionError) return;
        if (!(error instanceof PermissionError || error instanceof LimitError)) throw error;
        say(options, "WARNING", `logcabin: cannot create the working directory: ${error.message}`);
      });
    }
    return work(client, guard);
  });
}
