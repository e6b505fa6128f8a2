import { KEY_LIFETIME_MS, MAX_KEYS, MAX_TOTAL_KEY_BYTES } from "../protocol/limits.js";
import { Digest } from "../tree/digest.js";
import { sortedMap } from "../tree/sorted-map.js";

const KEY_OVERHEAD_BYTES = 256;
/** Keys go in batches, at multiples of this, so that each does not cost a log entry of its own. */
const SWEEP_PERIOD_MS = 10_000;
const MAX_KEYS_PER_SWEEP = 5000;

/** Never changes. The key, the digest of its transaction, and the reply are byte strings. */
export interface KeptKey {
  readonly owner: string;
  readonly key: string;
  readonly digest: string;
  readonly reply: string;
  readonly revision: number;
  /** In cluster time. */
  readonly deadline: number;
}

export function keyCost({ key, reply }: KeptKey): number {
  return KEY_OVERHEAD_BYTES + key.length + reply.length;
}

/** The spare period lets the time be counted from when a slow reply arrived, instead of from its entry. */
export function keyDeadline(time: number): number {
  return (Math.ceil((time + KEY_LIFETIME_MS) / SWEEP_PERIOD_MS) + 1) * SWEEP_PERIOD_MS;
}

/** No owner has a space in it. */
function nameOf(owner: string, key: string): string {
  return `${owner} ${key}`;
}

/** What keyed transactions answered. A key goes only after its deadline, however many there are. */
export class IdempotencyKeys {
  readonly #byName = new Map<string, KeptKey>();
  /** Which is the order of their deadlines too. */
  readonly #byRevision = sortedMap<number, KeptKey>((a, b) => a - b);
  #bytes = 0;

  constructor(private readonly digest: Digest = new Digest()) {}

  get count(): number {
    return this.#byName.size;
  }

  /** The last key to get in may pass the limit on bytes, by one reply. */
  get isFull(): boolean {
    return this.#byName.size >= MAX_KEYS || this.#bytes >= MAX_TOTAL_KEY_BYTES;
  }

  /** The cluster time at which `sweep` next has work. */
  get sweepAt(): number {
    return this.#oldest?.deadline ?? Number.POSITIVE_INFINITY;
  }

  find(owner: string, key: string): KeptKey | undefined {
    return this.#byName.get(nameOf(owner, key));
  }

  add(kept: KeptKey): void {
    this.#byName.set(nameOf(kept.owner, kept.key), kept);
    this.#byRevision.set(kept.revision, kept);
    this.#bytes += keyCost(kept);
    this.digest.text(kept.owner).text(kept.key).text(kept.digest).text(kept.reply).number(kept.deadline);
  }

  /** Those that do not fit in this entry stay due. */
  sweep(time: number): void {
    for (let count = 0; count < MAX_KEYS_PER_SWEEP; count++) {
      const kept = this.#oldest;
      if (!kept || kept.deadline > time) return;
      this.#byName.delete(nameOf(kept.owner, kept.key));
      this.#byRevision.delete(kept.revision);
      this.#bytes -= keyCost(kept);
      this.digest.number(-kept.revision);
    }
  }

  /** Takes constant time. */
  copy(): Iterable<KeptKey> {
    return this.#byRevision.clone().values();
  }

  get #oldest(): KeptKey | undefined {
    const revision = this.#byRevision.minKey();
    return revision === undefined ? undefined : this.#byRevision.get(revision);
  }
}
