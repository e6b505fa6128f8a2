// Makes a new cluster from an old one's state, for a restore or a recovery.
import type { Member, SavedState } from "../raft/types.js";
import type { Store } from "../replica/ports.js";
import type { TreeStateMachine } from "../state/state-machine.js";

/** A store with promises, which reject when it fails. */
export interface StoppedServer {
  readonly store: Pick<Store, "write" | "beginSnapshot"> & { readonly saved: SavedState };
  readonly self: Member;
  wait<Result = void>(start: (done: (result: Result) => void) => void): Promise<Result>;
}

/**
 * The lost cluster, and any restored from the same data before, may have issued later revisions, fencing tokens, and
 * lease and session ids, and none must be issued again. No cluster logs an entry each microsecond, so the time passes
 * them all; the gap stands in when the clock is wrong.
 */
function firstRevisionAfter(inherited: number, wallTime: number): number {
  return Math.max(inherited + 1_000_000_000, wallTime * 1000);
}

/** Replaces whatever the store holds, in one synced write, with a cluster of this server alone. Returns its revision. */
export async function found(
  { store, wait, self }: StoppedServer,
  machine: TreeStateMachine,
  clusterId: string,
  wallTime: number,
): Promise<number> {
  const index = firstRevisionAfter(machine.state.tree.revision, wallTime);
  machine.startOver(index);
  const writer = store.beginSnapshot();
  let [chunks, bytes] = [0, 0];
  for (const chunk of machine.snapshot()) {
    await wait((done) => writer.append([chunk], done));
    chunks++;
    bytes += chunk.length;
  }
  await wait((done) => writer.finish(index, done));
  const base = { index, term: store.saved.hardState.term + 1 };
  const configuration = { index, members: [self] };
  const snapshot = { ...base, id: writer.id, time: machine.state.time, configuration, chunks, bytes };
  const hardState = { clusterId, term: base.term, votedFor: "" };
  await wait((done) => store.write({ hardState, snapshot, base, firstIndex: index + 1, entries: [] }, done));
  return index;
}
