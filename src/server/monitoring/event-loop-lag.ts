import { createHistogram, type Histogram } from "node:perf_hooks";
import { Gauge, type Registry } from "prom-client";

const NANOSECONDS_PER_MS = 1e6;

const STATISTICS: Readonly<Record<string, [help: string, read: (delays: Histogram) => number]>> = {
  min: ["minimum", ({ min }) => min],
  max: ["maximum", ({ max }) => max],
  mean: ["mean", ({ mean }) => mean],
  stddev: ["standard deviation", ({ stddev }) => stddev],
  p50: ["50th percentile", (delays) => delays.percentile(50)],
  p90: ["90th percentile", (delays) => delays.percentile(90)],
  p99: ["99th percentile", (delays) => delays.percentile(99)],
};

/**
 * Replaces prom-client's gauges of the event loop's lag, because they count the pause between samples as lag. Each new
 * gauge covers the time since it was last read. Returns a function to call with how late a timer ran.
 */
export function replaceLagGauges(registry: Registry): (delayMs: number) => void {
  const histograms = Object.entries(STATISTICS).map(([statistic, [help, read]]) => {
    const name = `nodejs_eventloop_lag_${statistic}_seconds`;
    const delays = createHistogram();
    registry.removeSingleMetric(name);
    const gauge: Gauge = new Gauge({
      name,
      help: `The ${help} of the recorded event loop delays.`,
      registers: [registry],
      collect: (): void => {
        gauge.set(delays.count > 0 ? read(delays) / NANOSECONDS_PER_MS / 1000 : 0);
        delays.reset();
      },
    });
    return delays;
  });
  return (delayMs) => {
    for (const delays of histograms) delays.record(Math.max(1, Math.round(delayMs * NANOSECONDS_PER_MS)));
  };
}
