// Locks for callers that keep no state: the lease alone says whose place is whose.
import { extended } from "../../protocol/generated/messages.js";
import { toNumber } from "../../protocol/values.js";
import { wholeNumber } from "../arguments.js";
import type { ClientParts } from "../calls/client-parts.js";
import { bindLease, noteFence } from "../calls/origins.js";
import { runCommandV3, runTransaction } from "../calls/transactions.js";
import { type Binding, limitsOf } from "../cluster/request.js";
import { InvalidArgumentError, LookupError, throwAsPartlyDone } from "../errors.js";
import { pathToBytes, pathToText } from "../paths.js";
import { onAbort } from "../signals.js";
import type { CallOptions, Lock } from "../types.js";
import { type Entry, entryOf } from "./queue-entry.js";
import { untilChanged } from "./until-changed.js";

/** `timeoutMs` is for each request to the cluster. */
export interface QueueOptions extends CallOptions {
  /** 0 unless set. */
  readonly waitMs?: number | undefined;
  /** What `leader` gives while this place is first. Not empty. */
  readonly value?: Buffer | undefined;
  readonly removeDirectory?: boolean | undefined;
}

export type HeldPlace = Pick<Lock, "token" | "condition">;

interface Wait {
  readonly path: string;
  readonly lease: number;
  readonly binding: Binding;
  readonly deadline: number;
}

/** Resolves once one of the files has changed, or `waitMs` has passed. */
async function untilAnyChanged(
  parts: ClientParts,
  paths: readonly string[],
  revision: number,
  binding: Binding,
  { waitMs = 0, signal }: QueueOptions,
): Promise<void> {
  const waiting = new AbortController();
  const stop = (): void => waiting.abort();
  const cancellers = [parts.platform.clock.after(waitMs, stop), signal && onAbort(signal, stop), stop];
  try {
    if (!signal?.aborted)
      await Promise.race(paths.map((path) => untilChanged(parts, path, revision, binding, waiting.signal)));
  } catch (error) {
    if (!waiting.signal.aborted) throw error;
  } finally {
    for (const cancel of cancellers) cancel?.();
  }
}

/** Resolves to whether the place came first by the deadline. */
async function untilFirst(
  parts: ClientParts,
  { path, lease, binding, deadline }: Wait,
  options: CallOptions,
): Promise<boolean> {
  // Naming the lease makes the cluster check that it is alive.
  const findAhead = { operations: [{ kind: extended.Operation.Kind.PREDECESSOR, path: pathToBytes(path), lease }] };
  for (;;) {
    const outcome = await runTransaction(parts.session, findAhead, limitsOf(options, [binding])).catch(
      (error: unknown) =>
        // Another call has given the place up.
        error instanceof LookupError ? undefined : Promise.reject(error),
    );
    if (!outcome) return false;
    const ahead = pathToText(outcome.results[0]?.path);
    const waitMs = deadline - parts.platform.clock.now();
    if (ahead === "" || waitMs <= 0) return ahead === "";
    await untilAnyChanged(parts, [ahead, path], toNumber(outcome.revision), binding, {
      waitMs,
      signal: options.signal,
    });
  }
}

export async function queueForLock(
  parts: ClientParts,
  directory: string,
  lease: number,
  options: QueueOptions,
): Promise<HeldPlace | undefined> {
  const { session, platform, cluster } = parts;
  const { removeDirectory, value } = options;
  const deadline = platform.clock.now() + wholeNumber(options.waitMs ?? 0, "waitMs");
  wholeNumber(lease, "lease");
  const contents = value ?? Buffer.from(`lease ${lease}`);
  const rule = extended.CommandV3.Place.Rule.ONCE_PER_LEASE;
  const joinQueue = { path: pathToBytes(directory), lease, contents, rule, removeDirectory };
  const joined = await runCommandV3(session, { joinQueue }, limitsOf(options, [bindLease(lease, cluster.timeline)]));
  const binding = bindLease(lease, cluster.timeline);
  const { path, token } = entryOf(joined) as Entry;
  const [result = {}] = joined.results;
  // Never empty, even if someone has blanked the entry: that condition would also hold once the entry is gone.
  const condition = { path, contents: result.contents?.length ? Buffer.from(result.contents) : contents };
  if (value && !value.equals(condition.contents)) {
    const remedy = "send the same value or none to keep that place, or leave the queue first";
    throw new InvalidArgumentError(`lease ${lease} is in this queue already, with another value; ${remedy}`);
  }
  noteFence(condition, { timeline: binding.timeline, isLost: () => false });

  const isFirst = await untilFirst(parts, { path, lease, binding, deadline }, options).catch(throwAsPartlyDone);
  return isFirst ? { token, condition } : undefined;
}

export async function leaveLock(
  { session, cluster }: ClientParts,
  directory: string,
  lease: number,
  options: CallOptions | undefined,
): Promise<void> {
  const leaveQueue = { path: pathToBytes(directory), lease: wholeNumber(lease, "lease") };
  await runCommandV3(session, { leaveQueue }, limitsOf(options, [bindLease(lease, cluster.timeline)]));
}
