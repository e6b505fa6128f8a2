import type { FastifyInstance } from "fastify";
import type { Services } from "../services.js";
import { answers } from "./schemas.js";

export const METRICS_ROUTE = "/metrics";

const SCRAPE = {
  operationId: "getMetrics",
  summary: "This gateway's metrics; it answers without a leader too",
  response: answers({
    200: { description: "Prometheus's text format.", content: { "text/plain": { schema: { type: "string" } } } },
  }),
};

export function addMetricsRoute(app: FastifyInstance, { metrics: { registry } }: Pick<Services, "metrics">): void {
  app.get(METRICS_ROUTE, { schema: SCRAPE }, (_, reply) => {
    reply.type(registry.contentType);
    return registry.metrics();
  });
}
