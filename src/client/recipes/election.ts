import { QUEUE_PREFIX, tokenOf } from "../../protocol/transactions.js";
import type { TreeCalls } from "../calls/tree-calls.js";
import type { KnownCluster } from "../cluster/known-cluster.js";
import { HistoryLostError, LookupError } from "../errors.js";
import { joinPath } from "../paths.js";
import { onAbort } from "../signals.js";
import type { CallOptions, Leader } from "../types.js";

interface Sighting {
  readonly leader: Leader | undefined;
  readonly revision: number;
}

export async function findLeader(
  tree: TreeCalls,
  directory: string,
  options: CallOptions | undefined,
): Promise<Sighting> {
  for (let after = QUEUE_PREFIX; ; ) {
    const page = await tree.listPage(directory, { ...options, after, limit: 1 }).catch((error: unknown) => {
      if (error instanceof LookupError) return { names: [], revision: error.revision ?? 0 };
      throw error;
    });
    const { revision, names } = page;
    const [name] = names;
    if (!name?.startsWith(QUEUE_PREFIX)) return { leader: undefined, revision };
    const token = tokenOf(name);
    // Nobody can get ahead of an entry, so if it still exists it still leads.
    const value = token !== undefined && (await tree.get(joinPath(directory, name), options)).contents;
    if (value) return { leader: { value, token }, revision };
    after = name;
  }
}

async function* followLeaders(
  tree: TreeCalls,
  cluster: KnownCluster,
  directory: string,
  options: CallOptions | undefined,
): AsyncGenerator<Leader | undefined, void> {
  const patient = { ...options, timeoutMs: options?.timeoutMs ?? 0 };
  for (let last: string | undefined; ; ) {
    const { leader, revision } = await findLeader(tree, directory, patient);
    const timeline = cluster.timeline;
    // Tokens repeat in a new cluster, and after a rollback.
    const sighting = leader ? `${leader.token} in ${timeline?.number}` : "none";
    if (sighting !== last) yield leader;
    last = sighting;
    if (cluster.timeline !== timeline) continue;
    try {
      const watch = await tree.watch(directory, { ...patient, recursive: true, afterRevision: revision });
      if ((await watch.next().finally(() => watch.close())).done) return;
    } catch (error) {
      if (!(error instanceof HistoryLostError)) throw error;
    }
  }
}

/** A generator puts `return` behind a `next` that is waiting, so this one ends that wait first. */
export function observeLeader(
  tree: TreeCalls,
  cluster: KnownCluster,
  directory: string,
  options: CallOptions | undefined,
): AsyncGenerator<Leader | undefined, void> {
  const stopper = new AbortController();
  const given = options?.signal;
  const abort = (): void => stopper.abort(given?.reason);
  let hasLeft = false;
  async function* untilLeft(): AsyncGenerator<Leader | undefined, void> {
    const stopListening = given && onAbort(given, abort);
    if (given?.aborted) abort();
    try {
      yield* followLeaders(tree, cluster, directory, { ...options, signal: stopper.signal });
    } catch (error) {
      if (!hasLeft) throw error;
    } finally {
      stopListening?.();
    }
  }
  const leaders = untilLeft();
  const finish = leaders.return.bind(leaders);
  leaders.return = (value) => {
    hasLeft = true;
    stopper.abort();
    return finish(value);
  };
  return leaders;
}
