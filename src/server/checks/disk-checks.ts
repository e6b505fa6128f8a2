import type { Cancel, Clock } from "../../platform/clock.js";
import { MAX_RELOADS } from "../../replica/checks/mending.js";
import type { Replica } from "../../replica/replica.js";
import type { FoundDamage } from "../../storage/scrub.js";
import type { Config } from "../config/config.js";
import type { Logs } from "../logging/logs.js";
import { explainDamage } from "./explanations.js";
import type { CheckedStore } from "./store.js";

const DAY_MS = 24 * 60 * 60 * 1000;

interface Parts {
  readonly replica: Replica;
  readonly config: Config;
  readonly clock: Clock;
  readonly logs: Logs;
}

/** Reads this server's files again and again, and replaces damaged ones from memory where that is safe. */
export class DiskChecks {
  /** What the operator should know, while there is damage. */
  warning: string | undefined;
  /** The wall time at which a pass last found nothing; 0 for never. */
  soundAt = 0;
  damageCount = 0;
  readonly #parts: Parts;
  readonly #store: CheckedStore;
  #mendTimes: number[] = [];
  #cancelTimer: Cancel | undefined;
  #isClosed = false;

  constructor(parts: Parts, store: CheckedStore | undefined) {
    this.#parts = parts;
    this.#store = store as CheckedStore;
    if (store) this.#rest();
  }

  close(): void {
    this.#isClosed = true;
    this.#cancelTimer?.();
  }

  #after(delayMs: number, task: () => void): void {
    if (!this.#isClosed) this.#cancelTimer = this.#parts.clock.inBackground(delayMs, task);
  }

  #rest(): void {
    this.#after(this.#parts.config.replica.selfCheckPeriodMs, () => this.#pass());
  }

  #pass(): void {
    this.#store.findDamage().then(
      (damage) => this.#isClosed || (damage ? this.#heed(damage) : this.#noteSound()),
      (error: Error) => {
        if (!this.#isClosed)
          this.#parts.logs.warnSometimes("storage", "scrub", `cannot check the storage: ${error.message}`);
        this.#rest();
      },
    );
  }

  #noteSound(): void {
    const { logs, clock } = this.#parts;
    if (this.warning) logs.of.storage.info("the storage is whole again");
    this.warning = undefined;
    this.soundAt = clock.wallTime();
    this.#rest();
  }

  #heed(damage: FoundDamage): void {
    const { logs, replica, clock } = this.#parts;
    this.#mendTimes = this.#mendTimes.filter((time) => clock.now() - time < DAY_MS);
    const isMending = this.#mendTimes.length < MAX_RELOADS && this.#mayMend(damage);
    const warning = explainDamage(damage.problem, isMending);
    if (warning !== this.warning) logs.of.storage.error(`this server has found that ${warning}`);
    if (!this.warning) this.damageCount++;
    this.warning = warning;
    if (!isMending) {
      this.#rest();
      return;
    }
    this.#mendTimes.push(clock.now());
    const { snapshotId } = this.#store;
    replica.renewSnapshot();
    this.#passOnceRenewed(snapshotId);
  }

  /** A state that is in doubt must not replace the log that made it. */
  #mayMend({ renewal }: FoundDamage): boolean {
    const { replica } = this.#parts;
    const { members, next = members } = replica.configuration;
    const isInDoubt = replica.past.isStopped || replica.isRestoring || replica.checks.disputedIndex !== undefined;
    const canBeSpared = Math.min(members.length, next.length) >= 3 && replica.leaderId !== undefined;
    return !isInDoubt && replica.isMember && (renewal === "mends" || (renewal === "risky" && canBeSpared));
  }

  #passOnceRenewed(oldId: number | undefined): void {
    const { replica, config } = this.#parts;
    this.#after(config.replica.electionTimeoutMs, () => {
      const { isSnapshotting, snapshot } = replica.status();
      if (this.#store.snapshotId !== oldId) this.#pass();
      else if (isSnapshotting || snapshot?.id !== oldId) this.#passOnceRenewed(oldId);
      else this.#rest();
    });
  }
}
