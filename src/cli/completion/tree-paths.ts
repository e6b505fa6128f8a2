import { Client } from "../../client/client.js";
import { UnsupportedError } from "../../client/errors.js";
import { pathToBytes } from "../../client/paths.js";
import { printableBytes } from "../../text/printable.js";
import type { GlobalOptions } from "../commands/global-options.js";
import { clusterOf, toClientOptions } from "../connection-options.js";

/** The user is waiting at a prompt, so even `--timeout` stretches the wait only so far. */
const USUAL_WAIT_MS = 1000;
const MAX_WAIT_MS = 3000;
/** Of directories, and again of files. */
const MAX_NAMES = 1000;

/** Asks for just those names, since a directory may have millions. */
async function namesFrom(client: Client, path: string, start: string, signal: AbortSignal): Promise<string[]> {
  const operations = [
    { op: "stat", path: path + start },
    { op: "list", path, after: `${start}/`, limit: MAX_NAMES },
    { op: "list", path, after: start || "\0", limit: MAX_NAMES },
  ] as const;
  const [exact, ...pages] = (await client.transaction({ operations }, { signal })).results;
  const names = pages.flatMap((page) => page.names ?? []);
  if (start && exact?.stat) names.push(exact.stat.type === "directory" ? `${start}/` : start);
  // Offering what was typed keeps the shell from inserting a prefix that only the first names share.
  if (pages.some((page) => page.more && page.names?.at(-1)?.startsWith(start))) names.push(start);
  return [...new Set(names)];
}

/** The paths that begin as `typed` does and end in the same directory. A directory's has a trailing slash. */
export async function completePath(typed: string, options: GlobalOptions): Promise<string[]> {
  const directory = typed.slice(0, typed.lastIndexOf("/") + 1);
  const start = typed.slice(directory.length);
  const signal = AbortSignal.timeout(Math.ceil(Math.min(options.timeout || USUAL_WAIT_MS, MAX_WAIT_MS)));
  const clientOptions = { ...toClientOptions(options), workingDirectory: options.dir, onUnreachable: undefined };
  const client = new Client(clusterOf(options), clientOptions);
  try {
    const names = await namesFrom(client, directory, start, signal).catch((error: unknown) => {
      if (error instanceof UnsupportedError) return client.list(directory, { signal });
      throw error;
    });
    return names
      .filter((name) => name.startsWith(start) && printableBytes(pathToBytes(name)) === name)
      .map((name) => (!directory && name.startsWith("-") ? `./${name}` : directory + name));
  } finally {
    await client.close();
  }
}
