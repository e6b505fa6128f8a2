import type { Evidence } from "../../storage/evidence.js";
import type { FoundDamage } from "../../storage/scrub.js";

/** What the self-checks ask of a store on a real disk. */
export interface CheckedStore {
  /** Of the snapshot that a start would load. */
  readonly snapshotId: number | undefined;
  findDamage(): Promise<FoundDamage | undefined>;
  /** Resolves to the file's name. */
  keepEvidence(evidence: Evidence): Promise<string>;
}

/** The simulator's store has no files. */
export function isChecked(store: object): store is CheckedStore {
  return "findDamage" in store;
}
