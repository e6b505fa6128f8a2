import { extended } from "../../protocol/generated/messages.js";
import { toNumber } from "../../protocol/values.js";
import type { ClientParts } from "../calls/client-parts.js";
import { runTransaction } from "../calls/transactions.js";
import type { Binding } from "../cluster/request.js";
import { HistoryLostError } from "../errors.js";
import { pathToBytes } from "../paths.js";

/**
 * Resolves once the file has been changed or removed since `revision`, or the client is closing. A lock's waiter passes
 * its `ownToken`, and gets true if the server says that it now heads the queue.
 */
export async function untilChanged(
  parts: ClientParts,
  path: string,
  revision: number,
  binding: Binding,
  signal: AbortSignal,
  ownToken?: number,
): Promise<boolean> {
  const { timeline } = binding;
  const probe = { operations: [{ kind: extended.Operation.Kind.STAT, path: pathToBytes(path) }] };
  for (let afterRevision = revision; ; ) {
    const watch = parts.watches.open({
      path,
      recursive: false,
      afterRevision,
      timeline,
      signal,
      ownToken,
      isOnce: true,
    });
    try {
      await watch.next();
      return watch.isFirst;
    } catch (error) {
      if (!(error instanceof HistoryLostError)) throw error;
    } finally {
      watch.close();
    }
    const outcome = await runTransaction(parts.session, probe, { timeoutMs: 0, signal, bindings: [binding] });
    const stat = outcome.results[0]?.stat;
    if (!stat || toNumber(stat.modified) > revision) return false;
    afterRevision = toNumber(outcome.revision);
  }
}
