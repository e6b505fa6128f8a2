// What reads that wait for a change cost a gateway, against as many idle streams.
import type net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { withSystem } from "../drivers/driver.js";
import { type GatewaySystem, startOursOverHttp } from "../drivers/gateways.js";
import { dialLoopback, LOOPBACK } from "../drivers/sockets.js";
import { residentMiB } from "../host/usage.js";
import { inParallel, until } from "../host/waiting.js";
import { withDrivers } from "../load.js";
import { type Options, paceOf } from "../options.js";
import { formatCount } from "../report/figures.js";
import type { Report } from "../report/report.js";

const OPENING_AT_ONCE = 200;
const MIB = "gateway MiB";
const VALUE = "the awaited value";

const KINDS = {
  streams: { url: (name: string): string => `/v1/watch/${name}`, gauge: "open_streams" },
  waits: { url: (name: string): string => `/v1/files/${name}?waitMs=300000`, gauge: "waiting_reads" },
};
type Kind = keyof typeof KINDS;

async function hold(system: GatewaySystem, kind: Kind, count: number, seconds: number): Promise<number> {
  const { gateway } = system;
  const { url, gauge } = KINDS[kind];
  const sockets: net.Socket[] = [];
  let heardCount = 0;
  const open = async (): Promise<void> => {
    const socket = (await dialLoopback(gateway.port)).setEncoding("latin1");
    socket.write(`GET ${url(`idle-${sockets.length}`)} HTTP/1.1\r\nHost: ${LOOPBACK}\r\n\r\n`);
    sockets.push(socket);
    socket.on("data", (text: string) => {
      if (text.includes(VALUE)) heardCount++;
    });
  };
  const holdsAll = async (): Promise<boolean> => {
    const metrics = await (await fetch(`http://${LOOPBACK}:${gateway.port}/metrics`)).text();
    return metrics.includes(`logcabin_gateway_${gauge} ${sockets.length}\n`);
  };
  try {
    await system.leader();
    while (sockets.length < count) {
      await Promise.all(Array.from({ length: Math.min(OPENING_AT_ONCE, count - sockets.length) }, open));
      await until(`the ${kind}`, holdsAll);
    }
    await sleep(seconds * 1000);
    const used = residentMiB(gateway);
    // The figure counts only if every one was alive.
    await withDrivers(system, 16, (drivers) =>
      inParallel(count, 16, async (index) => drivers[index % 16]?.write(`/idle-${index}`, Buffer.from(VALUE))),
    );
    await until(`the value on all ${kind}`, async () => heardCount === count);
    return used;
  } finally {
    for (const socket of sockets) socket.destroy();
  }
}

export async function waits(report: Report, options: Options): Promise<void> {
  const { rounds, seconds } = paceOf(options, { rounds: 3, seconds: 12, warmup: 0 });
  const count = formatCount(options.streams);
  report.notes.push(`A new gateway holds ${count} of each, on as many files, for ${seconds} s. Medians of ${rounds}.`);
  for (let round = 1; round <= rounds; round++) {
    for (const kind of ["streams", "waits"] as const) {
      await report.attempt(`round ${round} of ${kind}`, () =>
        withSystem(startOursOverHttp(), async (system) => {
          report.record(kind, { [MIB]: await hold(system, kind, options.streams, seconds) });
        }),
      );
    }
  }
  const used = (kind: Kind): number => report.figure(kind, MIB);
  report.compare(`memory of ${count} waits, against streams`, used("waits"), used("streams"), ["at most", 1]);
}
