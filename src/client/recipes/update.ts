import { sleep } from "../../platform/clock.js";
import type { TreeCalls } from "../calls/tree-calls.js";
import type { KnownCluster } from "../cluster/known-cluster.js";
import { ConditionError, TimeoutError } from "../errors.js";
import { resolvePath } from "../paths.js";
import type { CallOptions, Contents, Operation, Path, UpdateOptions } from "../types.js";

const MAX_BACKOFF_MS = 50;

export async function update(
  tree: TreeCalls,
  cluster: KnownCluster,
  path: Path,
  change: (contents: Buffer | undefined) => Contents | undefined | Promise<Contents | undefined>,
  { condition, conditions, parents, signal, timeoutMs = cluster.defaultTimeoutMs }: UpdateOptions,
): Promise<number> {
  const { clock, random } = cluster.platform;
  const deadline = clock.now() + timeoutMs;
  const remaining = (): CallOptions => {
    const leftMs = timeoutMs && Math.ceil(deadline - clock.now());
    if (timeoutMs === 0 || leftMs > 0) return { signal, timeoutMs: leftMs };
    const subject = JSON.stringify(resolvePath(tree.workingDirectory, path));
    throw new TimeoutError(`timed out after ${timeoutMs} ms: ${subject} kept changing`);
  };
  for (let conflicts = 1; ; conflicts++) {
    const old = await tree.get(path, remaining());
    const clusterId = cluster.id;
    const contents = await change(old.contents);
    // The revision that was read means something else in another cluster.
    if (cluster.id !== clusterId) continue;
    const operation: Operation =
      contents === undefined ? { op: "removeFile", path } : { op: "write", path, contents, parents };
    const body = { conditions: [{ path, modified: old.stat?.modified ?? 0 }], operations: [operation] };
    try {
      return (await tree.transaction(body, { ...remaining(), condition, conditions })).revision;
    } catch (error) {
      if (!(error instanceof ConditionError && error.failedCondition === 0)) throw error;
    }
    await sleep(clock, random() * Math.min(MAX_BACKOFF_MS, 2 ** conflicts));
  }
}
