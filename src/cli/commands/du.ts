import type { Command } from "commander";
import { HistoryLostError } from "../../client/errors.js";
import { resolvePath } from "../../client/paths.js";
import { measureUsage, type Usage, type UsageReport } from "../../client/recipes/usage.js";
import { jsonPath } from "../../json/output.js";
import { formatBytes } from "../../text/printable.js";
import { inBatches } from "../batches.js";
import { CommandFailure, DETAILED } from "../exit-statuses.js";
import { jsonLine, printablePath } from "../io.js";
import { action, type GlobalOptions } from "./global-options.js";
import { readingTree } from "./with-tree.js";

function row(size: string, files: string, share: string, what: string): string {
  return `${size.padStart(10)}  ${files.padStart(8)}  ${share.padStart(6)}  ${what}\n`;
}

function* textLines({ limit, children, total }: UsageReport): Generator<string, void> {
  const line = ({ bytes, files }: Usage, what: string): string =>
    row(formatBytes(bytes), String(files), limit ? `${((100 * bytes) / limit).toFixed(1)}%` : "-", what);
  yield row("SIZE", "FILES", "SHARE", "PATH");
  for (const child of children) yield line(child, printablePath(child.path) + (child.type === "file" ? "" : "/"));
  yield line(total, limit ? `in all, of the tree's limit of ${formatBytes(limit)}` : "in all");
}

function* jsonLines({ revision, limit, children, total }: UsageReport): Generator<string, void> {
  const fields = ({ type, path, bytes, valueBytes, files }: Usage): object => ({
    type,
    ...jsonPath(path),
    bytes,
    valueBytes,
    files,
    share: limit && bytes / limit,
  });
  for (const child of children) yield jsonLine(fields(child));
  yield jsonLine({ ...fields(total), type: "total", maxTreeBytes: limit, revision });
}

async function du(path: string | undefined = ".", options: GlobalOptions): Promise<void> {
  const report = await readingTree(options, (client, guard) =>
    measureUsage(client.walkTree(path, { ...guard, namesOnly: true }), resolvePath(client.workingDirectory, path)),
  ).catch((error: unknown) => {
    throw error instanceof HistoryLostError ? new CommandFailure(error.message, DETAILED.unavailable) : error;
  });
  await inBatches(async (print) => {
    for (const line of options.json ? jsonLines(report) : textLines(report)) await print(line);
  });
}

export function addDuCommand(program: Command): void {
  program
    .command("du [path]")
    .description("print the bytes and files under each child, largest first, and their share of the tree's limit")
    .action(action(du));
}
