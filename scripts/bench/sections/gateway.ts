// Reads and writes over HTTP, against etcd's JSON gateway, and what idle streams cost a gateway.
import type net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { type System, withSystem } from "../drivers/driver.js";
import { etcd } from "../drivers/etcd.js";
import { type GatewaySystem, startEtcdOverHttp, startOursOverHttp } from "../drivers/gateways.js";
import { requestText } from "../drivers/http.js";
import { dialLoopback } from "../drivers/sockets.js";
import { cpuSeconds, residentMiB } from "../host/usage.js";
import { inParallel, timed, until, within } from "../host/waiting.js";
import { smallKeyspace } from "../keyspace.js";
import { ALL_LOADS, createKeys, measure, warmUp, withDrivers } from "../load.js";
import { describePace, type Options, paceOf } from "../options.js";
import { formatCount, prefixed } from "../report/figures.js";
import type { Report } from "../report/report.js";

const LOADS = ALL_LOADS.filter(({ connections }) => connections === 64);
const OPENING_AT_ONCE = 200;
const STREAMS_MIB = "gateway with idle streams MiB";

async function holdStreams(report: Report, system: GatewaySystem, count: number, seconds: number): Promise<void> {
  const { gateway } = system;
  const sockets: net.Socket[] = [];
  let eventCount = 0;
  const open = async (index: number): Promise<void> => {
    const socket = (await dialLoopback(gateway.port)).setEncoding("latin1");
    sockets.push(socket);
    socket.write(requestText("GET", `/v1/watch/idle-${index}`));
    const head = await new Promise<string>((resolve) => socket.once("data", resolve));
    if (!head.startsWith("HTTP/1.1 200")) throw new Error(`a stream was refused: ${head}`);
    socket.on("data", (text: string) => {
      if (text.includes("\ndata: ")) eventCount++;
    });
  };
  try {
    await system.leader();
    const openingMs = await timed(() => within(120_000, "the streams", inParallel(count, OPENING_AT_ONCE, open)));
    const cpuBefore = cpuSeconds(gateway);
    await sleep(seconds * 1000);
    report.record("ours", {
      [STREAMS_MIB]: residentMiB(gateway),
      "gateway with idle streams % of a core": (100 * (cpuSeconds(gateway) - cpuBefore)) / seconds,
      "opening the streams ms": openingMs,
    });
    // The figures count only if every stream was alive.
    await withDrivers(system, 16, (drivers) =>
      inParallel(count, 16, async (index) => drivers[index % 16]?.write(`/idle-${index}`, Buffer.from("x"))),
    );
    await until("an event on every stream", async () => eventCount === count);
  } finally {
    for (const socket of sockets) socket.destroy();
  }
}

export async function gateway(report: Report, options: Options): Promise<void> {
  const pace = paceOf(options, { rounds: 3, seconds: 4, warmup: 10 });
  const keys = smallKeyspace(options.size);
  const streams = `${formatCount(options.streams)} idle streams`;
  report.notes.push(
    `Three servers, 64 HTTP connections, ${options.size}-byte values; ${streams}. ${describePace(pace)}`,
  );
  const obstacle = etcd.obstacle();
  if (obstacle) report.notes.push(`Skipped etcd: ${obstacle}.`);
  const starters: Record<string, () => Promise<System>> = {
    ours: startOursOverHttp,
    ...(!obstacle && { etcd: startEtcdOverHttp }),
  };

  const runRound = async (name: string, system: System): Promise<void> => {
    await createKeys(system, keys);
    await warmUp(system, LOADS, keys, pace.warmup);
    for (const load of LOADS) report.record(name, prefixed(load.name, await measure(system, load, keys, pace.seconds)));
  };
  for (let round = 1; round <= pace.rounds; round++) {
    for (const [name, start] of Object.entries(starters)) {
      await report.attempt(`round ${round} of ${name}`, () => withSystem(start(), (system) => runRound(name, system)));
    }
  }
  await report.attempt(streams, () =>
    withSystem(startOursOverHttp(), (system) => holdStreams(report, system, options.streams, 3 * pace.seconds)),
  );

  for (const { name } of LOADS) {
    const rate = (column: string): number => report.figure(column, `${name} ops/s`);
    report.compare(`${name} ops/s, against etcd`, rate("ours"), rate("etcd"), ["at least", 1.5]);
  }
  report.check(`gateway with ${streams}, MiB`, report.figure("ours", STREAMS_MIB), ["under", 300]);
}
