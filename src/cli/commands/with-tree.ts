// What --dir, --condition and --stale mean to the commands on the tree.
import type { Client } from "../../client/client.js";
import {
  ConditionError,
  LimitError,
  LookupError,
  PermissionError,
  UnsupportedError,
  WrongTypeError,
} from "../../client/errors.js";
import type { ReadOptions, TreeOptions } from "../../client/types.js";
import { say, withClient } from "../connection-options.js";
import { UsageError } from "../run-program.js";
import type { GlobalOptions } from "./global-options.js";

/** `guard` holds the conditions, for every call. */
type Work<Result, Guard = TreeOptions> = (client: Client, guard: Guard) => Promise<Result>;

export async function withTree<Result>(options: GlobalOptions, work: Work<Result>): Promise<Result> {
  const [condition, ...others] = options.condition ?? [];
  const guard = others.length > 0 ? { condition, conditions: others } : { condition };
  try {
    return await withClient(options, (client) => work(client, guard));
  } catch (error) {
    if (!(error instanceof UnsupportedError) || others.length === 0) throw error;
    throw new UsageError(`more than one --condition needs a transaction, and ${error.message}`);
  }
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

/** For the commands that take --stale. */
export function readingTree<Result>(options: GlobalOptions, work: Work<Result, ReadOptions>): Promise<Result> {
  if (!options.stale) return withTree(options, work);
  return withTree(options, (client, guard) =>
    work(client, { ...guard, stale: true }).finally(() => {
      if (client.revisionSeen > 0)
        say(options, "NOTICE", `this may be old: it is as of revision ${client.revisionSeen}`);
    }),
  );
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

/** Creating the working directory would need a leader, so --stale leaves it out. */
export function readInWorkingDirectory<Result>(
  options: GlobalOptions,
  work: Work<Result, ReadOptions>,
): Promise<Result> {
  return options.stale ? readingTree(options, work) : inWorkingDirectory(options, work);
}
