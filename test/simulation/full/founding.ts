// What `--restore` and `--recover` do, to a simulated disk.
import { everyone } from "../../../src/raft/configuration.js";
import type { Lineage } from "../../../src/raft/lineage.js";
import { found, lineageAfterRecovery, lineageAfterRestore } from "../../../src/server/offline/founding.js";
import { TreeStateMachine } from "../../../src/state/state-machine.js";
import { asPiece, fromPieces, type Origin } from "../reference.js";
import type { Server } from "../server.js";

/** What a new cluster is founded on. */
export interface Heritage {
  readonly chunks: readonly Buffer[];
  readonly lineage?: Lineage;
}

export function heritageOfNothing(): Heritage {
  return { chunks: [...new TreeStateMachine().snapshot()] };
}

export function clusterIdsIn({ lineage }: Heritage): string[] {
  return lineage?.ancestors.map(({ clusterId }) => clusterId) ?? [];
}

/** What `logcabin backup` would get from this leader. */
export function backupOf({ replica, safety: { reference } }: Server): Heritage {
  const header = {
    clusterId: replica.clusterId,
    revision: reference.lastIndex,
    createdAt: "",
    addresses: everyone(replica.configuration).map(({ addresses }) => addresses),
    ancestors: replica.lineage.ancestors,
  };
  return { chunks: [...reference.machine.snapshot()], lineage: lineageAfterRestore(header) };
}

/** What a stopped server holds: the state after its whole log, committed or not. */
export function heritageOn({ id, disk }: Server): Heritage {
  const { snapshot, snapshots, entries } = disk;
  const machine = new TreeStateMachine();
  if (snapshot) {
    const loader = machine.restore();
    snapshots.get(snapshot.id)?.chunks.forEach(fromPieces(loader));
    loader.finish();
  }
  for (const entry of entries) if (entry.index > (snapshot?.index ?? 0)) machine.apply(entry);
  return { chunks: [...machine.snapshot()], lineage: lineageAfterRecovery(disk.recover(), String(id)) };
}

/** Makes a stopped server the only member of a new cluster. */
export async function foundOn(
  { disk, member }: Server,
  heritage: Heritage,
  clusterId: string,
  wallTime: number,
): Promise<Origin> {
  const machine = new TreeStateMachine();
  const loader = machine.restore();
  for (const chunk of heritage.chunks) loader.add(chunk);
  loader.finish();
  const chunks: Buffer[] = [];
  const id = (disk.snapshot?.id ?? 0) + 1;
  const wait = <Result>(start: (done: (result: Result) => void) => void) => new Promise(start);
  const store: Parameters<typeof found>[0]["store"] = {
    saved: disk.recover(),
    write: (write, done) => done(disk.apply(write)),
    beginSnapshot: () => ({
      id,
      append: (more, done) => done(chunks.push(...more)),
      finish: (index, done) => done(disk.snapshots.set(id, { index, chunks: chunks.map(asPiece) })),
      discard: () => {},
    }),
  };
  await found({ store, wait, self: member }, machine, clusterId, wallTime, heritage.lineage);
  return { snapshot: disk.snapshot as Origin["snapshot"], chunks };
}
