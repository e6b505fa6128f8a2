// Makes a new cluster from an old one's state, for a restore or a recovery.
import type { BackupHeader } from "../../protocol/backup-format.js";
import { everyone, NO_CONFIGURATION } from "../../raft/configuration.js";
import { type Ancestor, descendantOf, type Lineage, NO_LINEAGE, withNote } from "../../raft/lineage.js";
import { type LoggedConfiguration, type Member, type SavedState, serverIdOf } from "../../raft/types.js";
import type { Store } from "../../replica/ports.js";
import type { TreeStateMachine } from "../../state/state-machine.js";

/** A store with promises, which reject when it fails. */
export interface StoppedServer {
  readonly store: Pick<Store, "write" | "beginSnapshot"> & { readonly saved: SavedState };
  readonly self: Member;
  wait<Result = void>(start: (done: (result: Result) => void) => void): Promise<Result>;
}

const EARLIEST_WALL_TIME = Date.UTC(2020, 0);

/**
 * Revisions, fencing tokens, and lease and session ids must never be issued twice. The lost cluster may have issued
 * later ones than this data shows, and so may any other cluster restored from it. So the new cluster starts from the
 * time in microseconds: no cluster logs entries fast enough to have got that far. When the clock is plainly wrong, it
 * skips a billion instead. Skipping always would put it ahead of the clock, where the next restore could fall short.
 */
function firstRevisionAfter(inherited: number, wallTime: number): number {
  const microseconds = wallTime * 1000;
  const isClockSound = wallTime > EARLIEST_WALL_TIME && microseconds > inherited;
  return isClockSound ? microseconds : Math.max(inherited + 1_000_000_000, microseconds);
}

export function latestConfiguration(saved: SavedState): LoggedConfiguration {
  return saved.configurations.at(-1) ?? saved.snapshot?.configuration ?? NO_CONFIGURATION;
}

export function lineageAfterRestore({ clusterId, revision, addresses, ancestors = [] }: BackupHeader): Lineage {
  return descendantOf({ clusterId, index: revision, addresses }, ancestors);
}

export function lineageAfterRecovery(saved: SavedState, serverId: string): Lineage {
  const { hardState, lastIndex, snapshot, notes = [] } = saved;
  const { ancestors } = notes.reduce(withNote, snapshot?.lineage ?? NO_LINEAGE);
  // What the lost side did must not count against the side that was chosen.
  const unlessYielded = (ancestor: Ancestor): Ancestor =>
    hardState.verdicts?.some((verdict) => verdict.ancestor === ancestor.clusterId && verdict.outcome === "yielded")
      ? { ...ancestor, isLeftBehind: false }
      : ancestor;
  const others = everyone(latestConfiguration(saved)).filter(({ node }) => serverIdOf(node) !== serverId);
  const addresses = others.map((member) => member.addresses);
  return descendantOf({ clusterId: hardState.clusterId, index: lastIndex, addresses }, ancestors.map(unlessYielded));
}

/** Replaces whatever the store holds, in one synced write, with a cluster of this server alone. Returns its revision. */
export async function found(
  { store, wait, self }: StoppedServer,
  machine: TreeStateMachine,
  clusterId: string,
  wallTime: number,
  lineage?: Lineage,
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
  const snapshot = { ...base, id: writer.id, time: machine.state.time, configuration, lineage, chunks, bytes };
  const { copy } = store.saved.hardState;
  const hardState = { clusterId, term: base.term, votedFor: "", copy: copy && { storageId: copy.storageId } };
  await wait((done) => store.write({ hardState, snapshot, base, firstIndex: index + 1, entries: [] }, done));
  return index;
}
