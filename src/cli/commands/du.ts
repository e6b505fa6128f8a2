// What takes the room in a subtree. The sums are made here, from pages of names, so no server works long at a time.
import type { Command } from "commander";
import type { Client } from "../../client/client.js";
import { HistoryLostError, LookupError } from "../../client/errors.js";
import { joinPath, pathToBytes, resolvePath } from "../../client/paths.js";
import type { TreeEntry } from "../../client/subtree-types.js";
import type { ReadOptions } from "../../client/types.js";
import { jsonPath } from "../../json/output.js";
import { toByteString } from "../../protocol/values.js";
import { formatBytes } from "../../text/printable.js";
import { leasedFileCost } from "../../tree/leased-files.js";
import { directoryCost, fileCost } from "../../tree/nodes.js";
import { inBatches } from "../batches.js";
import { CommandFailure, DETAILED } from "../exit-statuses.js";
import { jsonLine, printablePath } from "../io.js";
import { action, type GlobalOptions } from "./global-options.js";
import { readingTree } from "./with-tree.js";

interface Usage {
  readonly type: TreeEntry["type"];
  readonly path: string;
  /** As counted against the tree's limit. */
  bytes: number;
  valueBytes: number;
  files: number;
}

interface Report {
  readonly revision: number;
  readonly limit: number | undefined;
  /** Largest first. */
  readonly children: readonly Usage[];
  readonly total: Usage;
}

function costOf({ path, stat }: Pick<TreeEntry, "path" | "stat">): number {
  if (path === "/") return 0;
  const exact = toByteString(pathToBytes(path));
  const name = exact.slice(exact.lastIndexOf("/") + 1);
  if (stat.type === "directory") return directoryCost(name);
  return fileCost(name, stat.size) + (stat.lease ? leasedFileCost(exact) : 0);
}

async function measure(client: Client, top: string, guard: ReadOptions): Promise<Report> {
  const entries = client.walkTree(top, { ...guard, namesOnly: true });
  const { revision, stat } = await entries.top();
  if (!stat) throw new LookupError(`${JSON.stringify(top)} does not exist`);
  // A file is its own only entry.
  const ownBytes = stat.type === "directory" ? costOf({ path: top, stat }) : 0;
  const total: Usage = { type: stat.type, path: top, bytes: ownBytes, valueBytes: 0, files: 0 };
  const children: Usage[] = [];
  const namesStart = joinPath(top, "").length;
  for await (const entry of entries) {
    const { type, path } = entry;
    if (!path.includes("/", namesStart)) children.push({ type, path, bytes: 0, valueBytes: 0, files: 0 });
    const cost = costOf(entry);
    for (const usage of [total, children.at(-1) as Usage]) {
      usage.bytes += cost;
      if (type === "directory") continue;
      usage.valueBytes += entry.stat.size;
      usage.files++;
    }
  }
  children.sort((a, b) => b.bytes - a.bytes);
  return { revision, limit: entries.maxTreeBytes, children, total };
}

function row(size: string, files: string, share: string, what: string): string {
  return `${size.padStart(10)}  ${files.padStart(8)}  ${share.padStart(6)}  ${what}\n`;
}

function* textLines({ limit, children, total }: Report): Generator<string, void> {
  const line = ({ bytes, files }: Usage, what: string): string =>
    row(formatBytes(bytes), String(files), limit ? `${((100 * bytes) / limit).toFixed(1)}%` : "-", what);
  yield row("SIZE", "FILES", "SHARE", "PATH");
  for (const child of children) yield line(child, printablePath(child.path) + (child.type === "file" ? "" : "/"));
  yield line(total, limit ? `in all, of the tree's limit of ${formatBytes(limit)}` : "in all");
}

function* jsonLines({ revision, limit, children, total }: Report): Generator<string, void> {
  const fields = ({ type, path, ...counts }: Usage): object => ({
    type,
    ...jsonPath(path),
    ...counts,
    share: limit && counts.bytes / limit,
  });
  for (const child of children) yield jsonLine(fields(child));
  yield jsonLine({ ...fields(total), type: "total", maxTreeBytes: limit, revision });
}

async function du(path: string | undefined = ".", options: GlobalOptions): Promise<void> {
  const report = await readingTree(options, (client, guard) =>
    measure(client, resolvePath(client.workingDirectory, path), guard),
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
