// Closed-loop loads: each lane sends its next call when its last is answered.
import type { Driver, System } from "./drivers/driver.js";
import { cpuSeconds } from "./host/usage.js";
import { inParallel, until, within } from "./host/waiting.js";
import type { Keyspace } from "./keyspace.js";
import { type Figures, quantile } from "./report/figures.js";

const GRACE_MS = 30_000;

export interface Load {
  readonly name: string;
  readonly operation: "write" | "read";
  readonly connections: number;
  /** Calls in flight on each connection. */
  readonly depth: number;
}

function load(operation: Load["operation"], connections: number, depth: number): Load {
  return { name: `${operation} ${connections}x${depth}`, operation, connections, depth };
}

export const SINGLE_WRITES: Load = load("write", 1, 1);
export const PIPELINED_WRITES: Load = load("write", 16, 64);
export const PIPELINED_READS: Load = load("read", 16, 64);
export const ALL_LOADS: readonly Load[] = [
  SINGLE_WRITES,
  load("write", 64, 1),
  PIPELINED_WRITES,
  load("read", 1, 1),
  load("read", 64, 1),
  PIPELINED_READS,
];

export type Target = Pick<Driver, "write" | "read">;

export interface Run {
  readonly keys: Keyspace;
  readonly seconds: number;
  /** Returns false to end the lane early. */
  onAnswer(sentAt: number, answeredAt: number): boolean;
}

export async function drive(targets: readonly Target[], { name, operation, depth }: Load, run: Run): Promise<void> {
  const { keys, seconds, onAnswer } = run;
  const deadline = performance.now() + seconds * 1000;
  const lane = async (target: Target): Promise<void> => {
    for (let sentAt = performance.now(); sentAt < deadline; ) {
      const index = keys.pick();
      await target[operation](keys.key(index), keys.value(index));
      const answeredAt = performance.now();
      if (!onAnswer(sentAt, answeredAt)) return;
      sentAt = answeredAt;
    }
  };
  const lanes = targets.flatMap((target) => Array.from({ length: depth }, () => lane(target)));
  await within(seconds * 1000 + GRACE_MS, `the last answers of ${name}`, Promise.all(lanes));
}

/** Lends `use` new connections to the leader. */
export async function withDrivers<Result>(
  system: System,
  count: number,
  use: (drivers: readonly Driver[]) => Promise<Result>,
): Promise<Result> {
  const leader = await system.leader();
  const drivers: Driver[] = [];
  try {
    while (drivers.length < count) drivers.push(await within(GRACE_MS, "a connection", system.connect(leader)));
    return await use(drivers);
  } finally {
    for (const driver of drivers) driver.close();
  }
}

export async function createKeys(system: System, keys: Keyspace): Promise<void> {
  const driver = await until("a first connection", async () => system.connect(await system.leader()));
  const creating = inParallel(keys.size, keys.size, (index) => driver.create(keys.key(index), keys.value(index)));
  await within(GRACE_MS, "the keys to be created", creating).finally(() => driver.close());
}

export interface Measurement extends Figures {
  "ops/s": number;
  "p50 ms": number;
  "p99 ms": number;
  "server cpu us/op": number;
}

export async function measureThrough(
  targets: readonly Target[],
  system: System,
  load: Load,
  keys: Keyspace,
  seconds: number,
): Promise<Measurement> {
  const running = system.members.filter(({ pid }) => pid !== undefined);
  const cpuSoFar = (): number => running.reduce((total, member) => total + cpuSeconds(member), 0);
  const latencies: number[] = [];
  const onAnswer = (sentAt: number, answeredAt: number): boolean => latencies.push(answeredAt - sentAt) > 0;
  const cpuBefore = cpuSoFar();
  const startedAt = performance.now();
  await drive(targets, load, { keys, seconds, onAnswer });
  const elapsedSeconds = (performance.now() - startedAt) / 1000;
  const cpu = cpuSoFar() - cpuBefore;
  return {
    "ops/s": latencies.length / elapsedSeconds,
    "p50 ms": quantile(latencies, 0.5),
    "p99 ms": quantile(latencies, 0.99),
    "server cpu us/op": (cpu * 1e6) / latencies.length,
  };
}

export function measure(system: System, load: Load, keys: Keyspace, seconds: number): Promise<Measurement> {
  return withDrivers(system, load.connections, (drivers) => measureThrough(drivers, system, load, keys, seconds));
}

/** Shares the time out among the loads. */
export async function warmUp(system: System, loads: readonly Load[], keys: Keyspace, seconds: number): Promise<void> {
  if (seconds > 0) for (const each of loads) await measure(system, each, keys, seconds / loads.length);
}
