import { extended, client as wire } from "../../../src/protocol/generated/messages.js";
import { CommandType } from "../../../src/protocol/services.js";
import { toNumber } from "../../../src/protocol/values.js";
import type { Entry } from "../../../src/raft/types.js";
import { type Change, ChangeKind } from "../../../src/tree/tree.js";
import { type Client, type Script, sleep, spawn } from "../client.js";
import { ELECTION_TIMEOUT_MS } from "../cluster.js";
import { Violation } from "../world.js";
import { poll } from "./watching.js";
import { bytes, If, Op, type Stage, succeeded, text, type Workload } from "./workload.js";

const QUEUE = "/locks";
const GUARDED = "/guarded";
/** A holder trusts its lease for this share of its time to live, on a clock that may be this slow. */
const TRUSTED_SHARE = 0.9;
const SLOWEST_HOLDER_CLOCK = 0.96;
/** Faster server clocks are outside what leases assume, and holders trust for less to match. */
export const FASTEST_ASSUMED_CLOCK = 1.04;

interface Holding {
  readonly id: number;
  readonly ttlMs: number;
  /** True time. */
  trustedUntil: number;
  renewing: boolean;
}

/** A place in the queue, by the revisions at which the committed history added and removed it. */
interface Place {
  readonly path: string;
  readonly token: number;
  readonly lease: number;
  leftAt: number;
}

/** Clients take turns at one lock. Some release it, some die, and some stall and then write as if they held it. */
export class Locks implements Workload {
  readonly clientCount = 3;
  readonly #stage: Stage;
  readonly #holdings: Holding[] = [];
  readonly #places: Place[] = [];
  /** The leases that the committed state still honours. */
  readonly #live = new Set<number>();
  /** The true time at which each ran out, unless it was revoked. */
  readonly #expiredAt = new Map<number, number>();

  constructor(stage: Stage) {
    this.#stage = stage;
    stage.cluster.safety.reference.observers.push((entry, changes) => {
      this.#followLeases(entry);
      for (const change of changes) this.#followQueue(change, entry);
    });
  }

  *run(client: Client): Script {
    const { world } = client;
    const { random } = world;
    while (!this.#stage.closing) {
      const ttlMs = random.integer(2 * ELECTION_TIMEOUT_MS, 8 * ELECTION_TIMEOUT_MS);
      const sentAt = world.now;
      const id = toNumber(succeeded(yield* client.command({ grantLease: ttlMs })).revision);
      const holding = { id, ttlMs, trustedUntil: this.#trustFrom(sentAt, ttlMs), renewing: true };
      this.#holdings.push(holding);
      spawn(this.#keepAlive(client, holding));
      yield* this.#takeTurn(client, holding);
      holding.renewing = false;
      yield* this.#stage.think();
    }
  }

  *conclude(client: Client): Script {
    for (const { id, trustedUntil } of this.#holdings) {
      const early = trustedUntil - (this.#expiredAt.get(id) ?? trustedUntil);
      if (early > 0)
        throw new Violation("leases", `lease ${id} ended ${early.toFixed(1)} ms before its holder stopped trusting it`);
    }
    const listing = yield* client.query([{ kind: Op.LIST, path: bytes(QUEUE) }]);
    const [left] = listing?.results[0]?.names ?? [];
    if (left) throw new Violation("leases", `${text(left)} outlived its lease`);
  }

  #trustFrom(sentAt: number, ttlMs: number): number {
    const allowance = Math.min(1, FASTEST_ASSUMED_CLOCK / this.#stage.cluster.safety.maxClockRate);
    return sentAt + (ttlMs * TRUSTED_SHARE * allowance) / SLOWEST_HOLDER_CLOCK;
  }

  *#keepAlive(client: Client, holding: Holding): Script {
    const { world } = client;
    for (;;) {
      yield* sleep(world, holding.ttlMs / 3);
      if (!holding.renewing || this.#stage.closing) return;
      const sentAt = world.now;
      const outcome = yield* client.command({ renewLease: holding.id }, 5);
      if (outcome?.status === wire.Status.LEASE_EXPIRED) return;
      if (outcome && succeeded(outcome)) holding.trustedUntil = this.#trustFrom(sentAt, holding.ttlMs);
    }
  }

  *#takeTurn(client: Client, holding: Holding): Script {
    const { world } = client;
    const { random } = world;
    const owner = bytes(`holder of ${holding.id}`);
    const enqueue = { kind: Op.ENQUEUE, path: bytes(QUEUE), contents: owner, lease: holding.id };
    const enqueued = yield* client.command({ transaction: { operations: [enqueue] } });
    if (enqueued?.status === wire.Status.LEASE_EXPIRED) return;
    const token = toNumber(succeeded(enqueued).revision);
    const path = bytes(text(enqueued?.results[0]?.path));
    if (!(yield* this.#awaitTurn(client, holding, path, token))) return;

    const fate = random.pick(["releases", "releases", "revokes", "revokes", "dies", "stalls"]);
    const fence = { kind: If.CONTENTS, path, contents: owner };
    const write = { kind: Op.WRITE, path: bytes(GUARDED), contents: bytes(token) };
    for (let count = 0; count < 2; count++) {
      const outcome = yield* client.command({ transaction: { conditions: [fence], operations: [write] } });
      if (outcome?.status === wire.Status.CONDITION_NOT_MET) world.count("work: fenced write refused");
      else if (succeeded(outcome)) world.count("work: fenced write landed");
      if (fate !== "stalls" || count > 0) continue;
      holding.renewing = false;
      yield* sleep(world, holding.ttlMs * random.between(0.5, 1.5));
    }
    if (fate === "revokes") {
      yield* client.command({ revokeLease: holding.id });
    } else if (fate === "releases") {
      succeeded(yield* client.command({ transaction: { operations: [{ kind: Op.REMOVE_FILE, path }] } }));
    }
  }

  /** Returns whether the lock was acquired. */
  *#awaitTurn(client: Client, holding: Holding, path: Buffer, token: number): Script<boolean> {
    while (!this.#stage.closing) {
      const outcome = yield* client.query([{ kind: Op.PREDECESSOR, path, lease: holding.id }]);
      if (outcome?.status === wire.Status.LEASE_EXPIRED) return false;
      const afterRevision = toNumber(succeeded(outcome).revision);
      const ahead = text(outcome?.results[0]?.path);
      if (!ahead) {
        this.#checkFirstInLine(token, afterRevision, "acquired the lock");
        client.world.count("work: lock acquired");
        return true;
      }
      client.world.count("work: lock awaited");
      const cursor = { path: ahead, recursive: false, afterRevision, skip: 0 };
      while (!this.#stage.closing && (yield* poll(client, cursor)).changes.length === 0);
    }
    return false;
  }

  /** Tokens are revisions of arrival, so this is first come first served, rising tokens and mutual exclusion at once. */
  #checkFirstInLine(token: number, revision: number, deed: string): void {
    const first = this.#places.find((place) => place.token <= revision && revision < place.leftAt);
    if (first?.token !== token) {
      throw new Violation("locks", `token ${token} ${deed} at revision ${revision}, in the turn of ${first?.token}`);
    }
  }

  #followQueue({ kind, path, contents, revision }: Change, entry: Entry): void {
    if (path === GUARDED) this.#checkFirstInLine(Number(contents), revision, "wrote");
    if (!path.startsWith(`${QUEUE}/`)) return;
    if (kind === ChangeKind.write) {
      const lease = Number(contents.split(" ").at(-1));
      if (this.#places.some((place) => place.lease === lease)) {
        throw new Violation("exactly once", `lease ${lease} joined the queue twice`);
      }
      this.#places.push({ path, token: revision, lease, leftAt: Number.POSITIVE_INFINITY });
      return;
    }
    const place = this.#places.find((each) => each.path === path);
    if (!place || (entry.type === CommandType.housekeeping && this.#live.has(place.lease))) {
      throw new Violation("leases", `${path} vanished while its lease was alive`);
    }
    place.leftAt = revision;
  }

  #followLeases(entry: Entry): void {
    const { world, safety } = this.#stage.cluster;
    const { leases, time } = safety.reference.machine.state;
    if (leases.find(entry.index, "", time)) this.#live.add(entry.index);
    for (const id of this.#live) {
      if (leases.find(id, "", time)) continue;
      this.#live.delete(id);
      if (entry.type === CommandType.extended && toNumber(extended.Command.decode(entry.data).revokeLease) === id)
        continue;
      this.#expiredAt.set(id, world.now);
      world.count("work: lease expired");
    }
  }
}
