// The tree puts off work that nobody can see. Each entry then does about as much of it as it did work of its own, so
// that its cost does not depend on what came before. None of this is replicated state.
import { KIB, MIB } from "../protocol/limits.js";

// A step is about the cost of passing through one directory.
export const COPY_STEPS = 8;
export const FILE_STEPS = 8;
/** Every entry has these too, so that a backlog shrinks. */
const FREE_STEPS = 4 * FILE_STEPS;
/** Past this, a directory's waiting files stay on the heap until it is next written to. */
const MAX_QUEUED_PATH_BYTES = 16 * MIB;

export class Upkeep {
  /** The work done since `begin` was last called. */
  steps = 0;
  /** The paths of the directories that have files waiting to be packed. The present entry's are kept apart. */
  readonly #queue = new Set<string>();
  readonly #recent = new Set<string>();
  #queuedBytes = 0;

  get hasDirectories(): boolean {
    return this.#queue.size > 0;
  }

  /** Large contents count for more, since they take up the memory that upkeep would free. */
  countChange(contents: string): void {
    this.steps += FILE_STEPS * (1 + Math.floor(contents.length / KIB));
  }

  noteWaiting(directory: string): void {
    this.#recent.add(directory);
  }

  /** Work that was undone leaves nothing to do. */
  forgetRecent(): void {
    this.#recent.clear();
    this.steps = 0;
  }

  /** Ends an entry, and returns how many steps of upkeep it has earned. */
  begin(): number {
    if (this.#recent.size > 0) {
      for (const directory of this.#recent) this.enqueue(directory);
      this.#recent.clear();
    }
    const earned = this.steps + FREE_STEPS;
    this.steps = 0;
    return earned;
  }

  enqueue(directory: string): void {
    if (this.#queuedBytes >= MAX_QUEUED_PATH_BYTES || this.#queue.has(directory)) return;
    this.#queue.add(directory);
    this.#queuedBytes += directory.length;
  }

  /** The one that has waited longest. There must be one. */
  dequeue(): string {
    const directory = this.#queue.values().next().value as string;
    this.#queue.delete(directory);
    this.#queuedBytes -= directory.length;
    return directory;
  }
}
