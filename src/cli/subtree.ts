// A subtree at one revision where the cluster can give that, and otherwise file by file.
import type { Client } from "../client/client.js";
import { HistoryLostError, LookupError, UnsupportedError, WrongTypeError } from "../client/errors.js";
import { joinPath } from "../client/paths.js";
import type { TreeWalk } from "../client/subtree-types.js";
import type { ReadOptions, Stat } from "../client/types.js";
import { CommandFailure, DETAILED } from "./exit-statuses.js";
import { namesIn, type Visit, walk, withContents } from "./walk.js";

interface Node extends Visit {
  /** Only a file has them, and only if they were asked for. */
  readonly contents?: Buffer | undefined;
  readonly isLeased?: boolean;
}

interface SubtreeRequest {
  /** Absolute. */
  readonly top: string;
  readonly guard: ReadOptions;
  /** With "leases", files have contents too, and the top may be a file. */
  readonly detail: "names" | "contents" | "leases";
  readonly maxDepth?: number | undefined;
}

type FileDetails = Pick<Node, "contents" | "isLeased">;

function topNode(path: string): Node {
  return { path, name: "", depth: 0, isLast: true };
}

async function* frozenNodes(entries: TreeWalk, stat: Stat, request: SubtreeRequest): AsyncGenerator<Node, void> {
  const top = stat.type === "file" ? request.top : joinPath(request.top, "");
  if (stat.type === "directory") yield topNode(top);
  const open = [{ path: top, childrenLeft: stat.size }];
  for await (const entry of entries) {
    while (!entry.path.startsWith((open.at(-1) as { path: string }).path)) open.pop();
    const parent = open.at(-1) as (typeof open)[number];
    const isFile = entry.type === "file";
    const path = isFile ? entry.path : `${entry.path}/`;
    yield {
      path,
      name: path.slice(parent.path.length),
      depth: open.length,
      isLast: --parent.childrenLeft === 0,
      contents: isFile && request.detail !== "names" ? entry.contents : undefined,
      isLeased: entry.stat.lease !== undefined,
    };
    if (!isFile) open.push({ path, childrenLeft: entry.stat.size });
  }
}

/** Whether the promise resolves, where only one kind of error means no. */
function succeeds(call: Promise<unknown>, Refusal: typeof UnsupportedError): Promise<boolean> {
  return call.then(
    () => true,
    (error: unknown) => (error instanceof Refusal ? false : Promise.reject(error)),
  );
}

/** For C++ clusters, which have service 1 alone and so no leases, and for release 0.1.0. */
async function* liveNodes(client: Client, request: SubtreeRequest): AsyncGenerator<Node, void> {
  const { top, guard, detail, maxDepth } = request;
  const mayBeLeased =
    detail === "leases" && (await succeeds(client.transaction({}, { stale: guard.stale }), UnsupportedError));
  const read = async (path: string | Buffer): Promise<FileDetails> => {
    if (detail === "names") return {};
    if (!mayBeLeased) return { contents: await client.read(path, guard) };
    const { contents, stat } = await client.get(path, guard);
    if (!contents) throw new LookupError("the file was removed meanwhile");
    return { contents, isLeased: stat?.lease !== undefined };
  };
  if (detail === "leases" && (await succeeds(client.read(top, guard), WrongTypeError))) {
    yield { ...topNode(top), ...(await read(top)) };
    return;
  }
  const nodes = withContents(walk(client, top, guard, maxDepth), read);
  let next = await nodes.next();
  yield topNode(joinPath(top, ""));
  for (; !next.done; next = await nodes.next()) yield { ...next.value[0], ...next.value[1] };
}

async function openSubtree(client: Client, request: SubtreeRequest): Promise<AsyncGenerator<Node, void>> {
  const { top, guard, detail, maxDepth } = request;
  for (;;) {
    const entries = client.walkTree(top, { ...guard, maxDepth, namesOnly: detail === "names" });
    if (!(await succeeds(entries.top(), UnsupportedError))) return liveNodes(client, request);
    const { stat } = await entries.top();
    if (stat && (stat.type === "directory" || detail === "leases")) return frozenNodes(entries, stat, request);
    entries.close();
    // This fails with the cluster's own account of what is wrong, unless the directory has just been made.
    await namesIn(client, top, guard).next();
  }
}

/** Shows the top, once it is known to exist, and then all below it: each directory just before its contents. */
export async function showSubtree(
  client: Client,
  request: SubtreeRequest,
  show: (node: Node) => Promise<void> | undefined,
): Promise<void> {
  try {
    for await (const node of await openSubtree(client, request)) await show(node);
  } catch (error) {
    if (!(error instanceof HistoryLostError)) throw error;
    throw new CommandFailure(`the output is incomplete: ${error.message}`, DETAILED.unavailable);
  }
}
