import { type Lineage, type LoggedNote, NO_LINEAGE, withNote } from "./lineage.js";
import type { SnapshotInfo } from "./types.js";

interface Version {
  readonly index: number;
  readonly lineage: Lineage;
}

/** The lineage as of each of a log's notes. Like a configuration, a note counts from when it is in the log. */
export class LineageLog {
  /** Never empty. */
  #versions: Version[];

  constructor(snapshot: SnapshotInfo | undefined, notes: readonly LoggedNote[] = []) {
    this.#versions = [{ index: snapshot?.index ?? 0, lineage: snapshot?.lineage ?? NO_LINEAGE }];
    for (const note of notes) this.add(note);
  }

  get newest(): Lineage {
    return (this.#versions.at(-1) as Version).lineage;
  }

  get newestIndex(): number {
    return (this.#versions.at(-1) as Version).index;
  }

  /** `index` must not be one that has been forgotten. */
  at(index: number): Lineage {
    return (this.#versions.findLast((version) => version.index <= index) ?? (this.#versions[0] as Version)).lineage;
  }

  add(note: LoggedNote): void {
    this.#versions.push({ index: note.index, lineage: withNote(this.newest, note) });
  }

  truncateAfter(index: number): void {
    this.#versions = this.#versions.filter((version, position) => position === 0 || version.index <= index);
  }

  forgetBefore(index: number): void {
    while ((this.#versions[1]?.index ?? Number.POSITIVE_INFINITY) <= index) this.#versions.shift();
  }
}
