// What a seed decides before its run begins, in either mode.
import type { ReplicaSettings } from "../../src/replica/ports.js";
import { type Cluster, type ClusterOptions, ELECTION_TIMEOUT_MS } from "./cluster.js";
import type { Random } from "./random.js";
import type { World } from "./world.js";

/** How long a cluster without faults may take over any one step. */
export const PATIENCE_MS = 60 * ELECTION_TIMEOUT_MS;
/** Leases assume that no clock is outside these rates. */
export const ASSUMED_CLOCK_RATES = [0.96, 1.04] as const;
const AMPLE_BYTES = 1 << 20;

export interface Plan {
  /** The first membership is this many servers, and the others are spares. */
  readonly size: number;
  readonly options: ClusterOptions;
  readonly clockRates: readonly [number, number];
  readonly faultyMs: number;
}

function chooseOptions(random: Random, serverCount: number): ClusterOptions {
  const bound = (least: number, most: number): number =>
    random.chance(0.6) ? Math.round(random.magnitude(least, most)) : AMPLE_BYTES;
  const settings: ReplicaSettings = {
    electionTimeoutMs: ELECTION_TIMEOUT_MS,
    heartbeatPeriodMs: ELECTION_TIMEOUT_MS * random.pick([0.25, 0.5]),
    backoffMs: random.magnitude(5, 50),
    // Far shorter than a real server's, so that every run has renewals.
    lineagePeriodMs: 20 * ELECTION_TIMEOUT_MS,
    maxEntriesPerAppend: bound(1, 6),
    maxAppendBytes: bound(20, 600),
    maxInFlightBytes: bound(20, 2000),
    maxCachedBytes: bound(20, 12_000),
    maxUnappliedBytes: bound(200, 3000),
    maxWaitingBytes: bound(500, 5000),
    snapshotMinLogBytes: bound(500, 6000),
    snapshotRatio: random.magnitude(0.2, 2),
    selfCheckPeriodMs: ELECTION_TIMEOUT_MS * random.magnitude(10, 60),
  };
  const latencyMs = random.magnitude(0.2, 5);
  return { serverCount, settings, latencyMs, diskDelayMs: random.magnitude(0.2, 5), turnMs: random.magnitude(0.05, 1) };
}

export function drawPlan(world: World): Plan {
  const { random } = world;
  const size = random.pick([1, 2, 3, 3, 3, 3, 3, 4, 5, 5, 5, 6, 7]);
  const options = chooseOptions(random, size + random.integer(0, 2));
  world.count(`size: ${size}`, JSON.stringify(options));
  const clockRates = random.chance(0.7) ? ASSUMED_CLOCK_RATES : ([0.7, 1.5] as const);
  return { size, options, clockRates, faultyMs: ELECTION_TIMEOUT_MS * random.between(15, 40) };
}

export function startServers({ servers, safety, world }: Cluster, { clockRates }: Plan): void {
  safety.maxClockRate = clockRates[1];
  for (const server of servers) {
    // Leaders that disagree about the limit change it through the log.
    if (world.random.chance(0.1)) server.maxTreeBytes = 16 * AMPLE_BYTES * server.id;
    server.start();
  }
}
