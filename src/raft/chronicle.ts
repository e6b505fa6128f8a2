import { everyone, isMember } from "./configuration.js";
import type { Core } from "./core.js";
import { drawNumber, encodeNote, type Life, type LineageNote } from "./lineage.js";
import { EntryType, type NodeId } from "./types.js";

/** What the notes need from their leader. */
interface NotingLeader {
  append(type: number, data: Buffer): number;
}

/** Writes one leader's notes on the cluster's lineage. */
export class Chronicle {
  readonly #core: Core;
  readonly #leader: NotingLeader;
  /** The lives that have been shown, and are later than the recorded ones. */
  readonly #news = new Map<NodeId, Life>();
  #writeNotedAt = Number.NEGATIVE_INFINITY;

  constructor(core: Core, leader: NotingLeader) {
    this.#core = core;
    this.#leader = leader;
  }

  get hasEpochs(): boolean {
    return this.#core.log.lineages.newest.epochs.length > 0;
  }

  /** Makes the leader's first entry, if that is to be a note. Returns its index. */
  open(): number | undefined {
    if (this.hasEpochs) return this.beginEpoch();
    return this.#isKept ? this.#note({ ledAt: this.#core.options.wallTime() }) : undefined;
  }

  beginEpoch(): number {
    const { random, wallTime } = this.#core.options;
    return this.#note({ epoch: drawNumber(random), ledAt: wallTime() });
  }

  /** Goes before a command or a membership change, so that whoever holds that knows of it. */
  noteWrite(): void {
    const { now, settings, options } = this.#core;
    if (now < this.#writeNotedAt + settings.lineagePeriodMs || !this.#isKept) return;
    this.#writeNotedAt = now;
    this.#note({ wroteAt: options.wallTime() });
  }

  hearOf(node: NodeId, life: Life | undefined): void {
    const { lineages, configuration } = this.#core.log;
    const isLater = life && life.number > (lineages.newest.lives[node]?.number ?? 0);
    if (isLater && isMember(configuration, node)) this.#news.set(node, life);
  }

  recordLives(): void {
    const { log, self, shownLife } = this.#core;
    this.hearOf(self, shownLife);
    if (this.#news.size === 0 || !this.hasEpochs) return;
    const lives: Record<NodeId, Life> = {};
    for (const { node } of everyone(log.configuration)) {
      const life = this.#news.get(node) ?? log.lineages.newest.lives[node];
      if (life) lives[node] = life;
    }
    this.#news.clear();
    this.#note({ lives });
  }

  /** A successor notes its use from the start, as that decides whether it may yield. Older releases skip such notes. */
  get #isKept(): boolean {
    return this.hasEpochs || this.#core.log.lineages.newest.ancestors.length > 0;
  }

  #note(note: LineageNote): number {
    return this.#leader.append(EntryType.lineage, encodeNote(note));
  }
}
