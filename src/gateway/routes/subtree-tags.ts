// A subtree's ETag is the revision at which it was read, since that is known before its first file is sent.
import { createHash } from "node:crypto";
import type { Client } from "../../client/client.js";
import type { Timeline } from "../../client/cluster/timeline.js";
import type { TreeWalk } from "../../client/subtree-types.js";
import type { Sighting } from "./waits.js";

const MISSING = '"0"';

/** The mark tells the revision from the same number in a restored or rolled-back cluster, whose files may be older. */
function tagAt(revision: number, timeline: Timeline | undefined): string {
  const mark = createHash("sha256").update(`${timeline?.clusterId} ${timeline?.epochOf(revision)}`);
  return `"${revision}-${mark.digest("hex").slice(0, 12)}"`;
}

export async function subtreeTagOf(walk: TreeWalk, client: Client): Promise<string> {
  const { revision, stat } = await walk.top();
  return `W/${stat ? tagAt(revision, client.timeline) : MISSING}`;
}

/** Any change below a path modifies a file, or the directory that something was removed from. */
export async function compareSubtree(walk: TreeWalk, client: Client, held: readonly string[]): Promise<Sighting> {
  const { revision, stat } = await walk.top();
  const present = { revision, etag: await subtreeTagOf(walk, client) };
  if (!stat || held.includes("*")) return { ...present, isUnchanged: held.includes("*") || held.includes(MISSING) };
  const known = held.flatMap((tag) => {
    const at = Number.parseInt(tag.slice(1), 10);
    return at <= revision && tag === tagAt(at, client.timeline) ? at : [];
  });
  const readAt = Math.max(...known);
  if (stat.modified > readAt) return { ...present, isUnchanged: false };
  for await (const entry of walk) if (entry.stat.modified > readAt) return { ...present, isUnchanged: false };
  return { revision, etag: `W/${tagAt(readAt, client.timeline)}`, isUnchanged: true };
}
