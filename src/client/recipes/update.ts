import { sleep } from "../../platform/clock.js";
import type { ClientParts } from "../calls/client-parts.js";
import { conditionsOf } from "../calls/transactions.js";
import type { TreeCalls } from "../calls/tree-calls.js";
import { AbortError, ConditionError, TimeoutError } from "../errors.js";
import { resolvePath } from "../paths.js";
import { afterTimeout, onAbort, sharedLimits } from "../signals.js";
import type { CallOptions, Contents, Operation, Path, UpdateOptions } from "../types.js";

const MAX_BACKOFF_MS = 50;

/** Stops waiting for the caller's function when the call is given up, or the client is closed. */
function withinLimits<Value>(
  { platform, closing }: ClientParts,
  work: Value | Promise<Value>,
  { timeoutMs = 0, signal }: CallOptions,
): Promise<Value> {
  return new Promise((resolve, reject) => {
    const settle = (how: () => void): void => {
      for (const cancel of cancellers) cancel?.();
      how();
    };
    const fail = (error: unknown): void => settle(() => reject(error));
    const abort = (): void => fail(new AbortError("the call was aborted", { cause: signal?.reason }));
    const close = (): void => fail(closing.reason);
    const timeOut = (): void => fail(new TimeoutError("timed out while waiting for the function that was given"));
    const cancellers = [
      afterTimeout(platform.clock, timeoutMs, timeOut),
      signal && onAbort(signal, abort),
      onAbort(closing, close),
    ];
    Promise.resolve(work).then((value) => settle(() => resolve(value)), fail);
    if (signal?.aborted) abort();
    if (closing.aborted) close();
  });
}

export async function update(
  tree: TreeCalls,
  parts: ClientParts,
  path: Path,
  change: (contents: Buffer | undefined) => Contents | undefined | Promise<Contents | undefined>,
  { condition, conditions, parents, signal, timeoutMs: given }: UpdateOptions,
): Promise<number> {
  const { cluster } = parts;
  const { clock, random } = cluster.platform;
  const timeoutMs = given ?? cluster.defaultTimeoutMs;
  const guards = conditionsOf({ condition, conditions });
  const shared = sharedLimits(clock, timeoutMs, signal);
  const remaining = (): CallOptions => {
    if (!shared.isSpent()) return shared.remaining();
    const subject = JSON.stringify(resolvePath(tree.workingDirectory, path));
    throw new TimeoutError(`timed out after ${timeoutMs} ms: ${subject} kept changing`);
  };
  for (let conflicts = 1; ; conflicts++) {
    const old = await tree.get(path, remaining());
    const timeline = cluster.timeline;
    const limits = remaining();
    const contents = await withinLimits(parts, change(old.contents), limits);
    // The revision that was read means something else in another cluster.
    if (cluster.timeline !== timeline) continue;
    const operation: Operation =
      contents === undefined ? { op: "removeFile", path } : { op: "write", path, contents, parents };
    const body = { conditions: [...guards, { path, modified: old.stat?.modified ?? 0 }], operations: [operation] };
    try {
      return (await tree.transaction(body, remaining())).revision;
    } catch (error) {
      if (!(error instanceof ConditionError && error.failedCondition === guards.length)) throw error;
    }
    await sleep(clock, random() * Math.min(MAX_BACKOFF_MS, 2 ** conflicts));
  }
}
