// What a gateway tells Prometheus. Every label's value is the gateway's own word, and never a caller's text.
import type { FastifyReply, FastifyRequest } from "fastify";
import { Counter, exponentialBuckets, Gauge, Histogram, Registry } from "prom-client";
import { RELEASE } from "../release.js";
import type { ClusterLink } from "./cluster-link.js";
import type { OpenAnswers } from "./http/long-answers.js";
import type { Traffic } from "./http/traffic.js";
import { MAX_CONNECTIONS, MAX_TOTAL_BODY_BYTES } from "./limits.js";

const PREFIX = "logcabin_gateway_";
/** From 0.25 ms to 16 s. */
const BUCKETS = exponentialBuckets(0.00025, 2, 17);
/** As nginx numbers a request whose caller left before it was answered. */
const CALLER_LEFT = 499;

interface Sources {
  readonly link: ClusterLink;
  readonly open: OpenAnswers;
  readonly traffic: Traffic;
}

export class Metrics {
  readonly registry: Registry = new Registry();
  readonly #requests = new Counter({
    name: `${PREFIX}requests_total`,
    help: "Requests that have ended, by OpenAPI operationId. Status 499 means that the caller left first.",
    labelNames: ["operation", "status"],
    registers: [this.registry],
  });
  readonly #durations = new Histogram({
    name: `${PREFIX}request_duration_seconds`,
    help: "Arrival to the end of the answer, leaving out streams and waits.",
    labelNames: ["operation"],
    buckets: BUCKETS,
    registers: [this.registry],
  });

  constructor({ link, open, traffic }: Sources) {
    this.#gauge("cluster_up", "1 if the cluster answered the latest check.", () => Number(link.isUp));
    this.#gauge("cluster_silence_seconds", "Since the cluster last answered a check.", () => link.silentMs / 1000);
    this.#gauge("open_streams", "Open streams of changes.", () => open.streams.size);
    this.#gauge("waiting_reads", "Reads that wait for a change.", () => open.waits.size);
    this.#gauge("waiting_locks", "Requests that wait for a lock.", () => open.lockWaits.size);
    this.#gauge("connections", "Open HTTP connections.", () => traffic.connectionCount);
    this.#gauge("resident_memory_bytes", "The process's memory.", () => process.memoryUsage.rss());
    this.#gauges("info", "Always 1.", "version", () => ({ [RELEASE]: 1 }));
    this.#gauges("limit_used_ratio", "How much of a limit is in use.", "limit", () => ({
      connections: traffic.connectionCount / MAX_CONNECTIONS,
      bodies: traffic.bodyBytes / MAX_TOTAL_BODY_BYTES,
      streams_and_waits: open.streams.usedRatio,
      lock_waits: open.lockWaits.usedRatio,
      recursive_reads: open.recursiveReads.usedRatio,
    }));
  }

  /** Call as a request arrives. It is counted when it ends. */
  follow(request: FastifyRequest, { raw: response }: FastifyReply): void {
    const arrivedAt = performance.now();
    response.on("close", () => {
      const operation = request.routeOptions.schema?.operationId ?? "unknown";
      this.#requests.inc({ operation, status: response.headersSent ? response.statusCode : CALLER_LEFT });
      const isLong = operation === "watch" || (request.query as { waitMs?: unknown } | undefined)?.waitMs;
      if (!isLong) this.#durations.observe({ operation }, (performance.now() - arrivedAt) / 1000);
    });
  }

  #gauge(name: string, help: string, read: () => number): void {
    const gauge: Gauge = new Gauge({
      name: PREFIX + name,
      help,
      registers: [this.registry],
      collect: (): void => gauge.set(read()),
    });
  }

  #gauges(name: string, help: string, label: string, read: () => Record<string, number>): void {
    const gauge: Gauge = new Gauge({
      name: PREFIX + name,
      help,
      labelNames: [label],
      registers: [this.registry],
      collect: (): void => {
        for (const [key, value] of Object.entries(read())) gauge.set({ [label]: key }, value);
      },
    });
  }
}
