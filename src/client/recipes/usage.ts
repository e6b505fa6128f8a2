// What takes the room in a subtree. The sums are made here, from pages of names, so no server works long at a time.
import { directoryCost, fileCost, leasedFileCost } from "../../protocol/costs.js";
import { toByteString } from "../../protocol/values.js";
import { LookupError } from "../errors.js";
import { canonicalPath, joinPath, pathToBytes } from "../paths.js";
import type { TreeEntry, TreeWalk } from "../subtree-types.js";

export interface Usage {
  readonly type: TreeEntry["type"];
  readonly path: string;
  /** As counted against the tree's limit. */
  bytes: number;
  valueBytes: number;
  files: number;
  /** Not counting itself. */
  directories: number;
  leasedFiles: number;
}

export interface UsageReport {
  readonly revision: number;
  readonly limit: number | undefined;
  /** Largest first. */
  readonly children: readonly Usage[];
  /** How many smaller ones are left out. */
  readonly omitted: number;
  readonly total: Usage;
}

type Node = Pick<TreeEntry, "path" | "stat">;

function costOf({ path, stat }: Node): number {
  if (path === "/") return 0;
  const exact = toByteString(pathToBytes(path));
  const name = exact.slice(exact.lastIndexOf("/") + 1);
  if (stat.type === "directory") return directoryCost(name);
  return fileCost(name, stat.size) + (stat.lease ? leasedFileCost(exact) : 0);
}

function nothingAt({ path, stat }: Node): Usage {
  return { type: stat.type, path, bytes: 0, valueBytes: 0, files: 0, directories: 0, leasedFiles: 0 };
}

function add(usage: Usage, { path, stat }: Node, cost: number): void {
  usage.bytes += cost;
  if (stat.type === "file") {
    usage.valueBytes += stat.size;
    usage.files++;
    if (stat.lease) usage.leasedFiles++;
  } else if (path !== usage.path) {
    usage.directories++;
  }
}

/** Takes a walk of that path, which needs only names. Its memory follows `maxChildren`, and not the size of the subtree. */
export async function measureUsage(
  entries: TreeWalk,
  absolutePath: string,
  maxChildren: number = Number.POSITIVE_INFINITY,
): Promise<UsageReport> {
  const top = canonicalPath(absolutePath);
  const { revision, stat } = await entries.top();
  if (!stat) throw new LookupError(`${JSON.stringify(top)} does not exist`);
  const total = nothingAt({ path: top, stat });
  // A file is its own only entry.
  if (stat.type === "directory") total.bytes = costOf({ path: top, stat });
  const children: Usage[] = [];
  let omitted = 0;
  const keepLargest = (): void => {
    omitted += children.sort((a, b) => b.bytes - a.bytes).splice(maxChildren).length;
  };
  const namesStart = joinPath(top, "").length;
  for await (const entry of entries) {
    if (!entry.path.includes("/", namesStart)) {
      if (children.length >= 2 * maxChildren) keepLargest();
      children.push(nothingAt(entry));
    }
    const cost = costOf(entry);
    add(total, entry, cost);
    add(children.at(-1) as Usage, entry, cost);
  }
  keepLargest();
  return { revision, limit: entries.maxTreeBytes, children, omitted, total };
}
