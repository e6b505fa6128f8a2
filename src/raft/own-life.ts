import type { Core } from "./core.js";
import { drawNumber, isSameLife, type Life, type Lineage, supersedes } from "./lineage.js";

/**
 * Keeps this server's life, and judges it by what others have recorded. No server is judged by another, which could
 * not tell an old message from an old folder.
 */
export class OwnLife {
  /** Whether a life that this process drew has been committed. */
  isEstablished = false;
  readonly #core: Core;
  /** Undefined while the life is one that a copy of the folder may be living too, as after a start. */
  #drawnAt: number | undefined;
  #judgedBy: Lineage | undefined;

  constructor(core: Core) {
    this.#core = core;
  }

  /** `source` is where the record comes from, for the operator. */
  judge(record: Life | undefined, source: string): void {
    const core = this.#core;
    const { life } = core.hardState;
    if (!supersedes(record, life)) return;
    // Of two lives with one number, the cluster committed this one. The next outranks both.
    if (record?.number === life?.number && this.#isCommitted) this.#drawnAt = undefined;
    else core.stopAsCopy(`${source} knows of a later life of this server`);
  }

  step(isMember: boolean): void {
    const core = this.#core;
    const { log, now, settings, options } = core;
    const { newest, newestIndex } = log.lineages;
    if (newest !== this.#judgedBy) this.judge(newest.lives[core.self], "the log");
    this.#judgedBy = newest;
    if (!isMember || core.isStopped || newest.epochs.length === 0) return;

    const { life, copy } = core.hardState;
    if (copy?.why) core.updateHardState({ copy: { storageId: copy.storageId } });
    this.isEstablished ||= this.#drawnAt !== undefined && this.#isCommitted;
    // A rollback to a moment within the present life shows only to the leader, so a life that has seen writes ends soon.
    const hasGrown = log.lastIndex > newestIndex;
    const isDue = this.#drawnAt === undefined || (hasGrown && now >= this.#drawnAt + settings.lineagePeriodMs);
    if (life && !(isDue && this.#isCommitted)) return;
    this.#drawnAt = now;
    core.updateHardState({ life: { number: (life?.number ?? 0) + 1, mark: drawNumber(options.random) } });
  }

  get #isCommitted(): boolean {
    const { log, commitIndex, self, hardState } = this.#core;
    return isSameLife(log.lineages.at(commitIndex).lives[self], hardState.life);
  }
}
