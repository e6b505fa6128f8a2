import { stored } from "../protocol/generated/messages.js";
import { encode } from "../protocol/values.js";
import { Digest } from "../tree/digest.js";
import { sortedMap } from "../tree/sorted-map.js";

/** No identity has this as its owner, which is empty without TLS and otherwise base64url. */
export const NOBODY = "(nobody)";

/** Never changes; a renewal replaces it. The deadline is in cluster time. */
export interface Lease {
  readonly id: number;
  readonly owner: string;
  readonly ttl: number;
  readonly deadline: number;
  /** These two are for people, and are never empty. The name is the subject of the certificate that was granted it. */
  readonly label?: string | undefined;
  readonly ownerName?: string | undefined;
}

export class Leases {
  readonly #byId = new Map<number, Lease>();
  readonly #byDeadline = sortedMap<Lease, true>((a, b) => a.deadline - b.deadline || a.id - b.id);

  constructor(private readonly digest: Digest = new Digest()) {}

  get count(): number {
    return this.#byId.size;
  }

  get nextToExpire(): Lease | undefined {
    return this.#byDeadline.minKey();
  }

  /** Whoever owns it, and even if it is overdue. */
  get(id: number): Lease | undefined {
    return this.#byId.get(id);
  }

  /** One that belongs to another identity is as good as gone. */
  findEvenIfOverdue(id: number, owner: string): Lease | undefined {
    const lease = this.#byId.get(id);
    return lease?.owner === owner ? lease : undefined;
  }

  find(id: number, owner: string, time: number): Lease | undefined {
    const lease = this.findEvenIfOverdue(id, owner);
    return lease && time < lease.deadline ? lease : undefined;
  }

  put(lease: Lease): void {
    const old = this.#byId.get(lease.id);
    if (old) this.#byDeadline.delete(old);
    this.#byId.set(lease.id, lease);
    this.#byDeadline.set(lease, true);
    // As a snapshot has it, so that no field is left out.
    this.digest.bytes(encode(stored.SnapshotChunk.Lease, lease));
  }

  remove(lease: Lease): void {
    this.#byId.delete(lease.id);
    this.#byDeadline.delete(lease);
    this.digest.number(-lease.id);
  }

  /** In the order of their ids, which is the order in which they were granted. */
  all(): Lease[] {
    return [...this.#byId.values()];
  }
}
