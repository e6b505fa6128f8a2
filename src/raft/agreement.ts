// Compares a log with another server's. In a cluster that is run correctly, no comparison here ever finds a difference.
import type { Core } from "./core.js";
import { decodeNote, type EpochStart, epochAt, NO_LINEAGE } from "./lineage.js";
import type { Append, Chunk } from "./messages.js";
import { EntryType } from "./types.js";

function isOtherEpoch({ log }: Core, index: number, epoch: number | undefined): boolean {
  return epoch !== undefined && epoch !== (epochAt(log.lineages.newest, index) ?? epoch);
}

/** Whether this log holds another entry there, and one that no leader may replace: committed, or of the same term. */
function contradicts(core: Core, index: number, term: number, epoch: number | undefined): boolean {
  const { log, commitIndex } = core;
  if (index > log.lastIndex) return false;
  // Terms never fall, so an entry that has been compacted away had none above the base's.
  const ownTerm = log.termAt(index) ?? Math.min(term, log.base.term);
  return ownTerm === term ? isOtherEpoch(core, index, epoch) : index <= commitIndex;
}

function forkInAppend(core: Core, { previousIndex, previousTerm, previousEpoch, entries }: Append): number | undefined {
  if (contradicts(core, previousIndex, previousTerm, previousEpoch)) return previousIndex;
  let epoch = previousEpoch;
  for (const entry of entries) {
    if (entry.index > core.log.lastIndex) break;
    if (entry.type === EntryType.lineage) epoch = decodeNote(entry).epoch ?? epoch;
    if (contradicts(core, entry.index, entry.term, epoch)) return entry.index;
  }
  return undefined;
}

function forkInChunk(core: Core, { snapshot: { index, term, lineage = NO_LINEAGE } }: Chunk): number | undefined {
  if (contradicts(core, index, term, epochAt(lineage, index))) return index;
  const sharedIndex = Math.min(index, core.commitIndex);
  return disagreesAt(core, lineage.epochs, sharedIndex) ? sharedIndex : undefined;
}

/** An index at which this server's log and its present leader's have forked, if the message shows one. */
export function findFork(core: Core, message: Append | Chunk): number | undefined {
  return message.type === "append" ? forkInAppend(core, message) : forkInChunk(core, message);
}

/** Whether a log with these epochs differs from this one at or before `index`, which both hold. */
export function disagreesAt(core: Core, epochs: readonly EpochStart[], index: number): boolean {
  return isOtherEpoch(core, index, epochAt({ epochs }, index));
}
