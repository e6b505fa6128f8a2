import { once } from "node:events";
import http from "node:http";
import type { Address } from "../../rpc/address.js";
import type { Uses } from "../parts.js";
import { MAX_HTTP_CONNECTIONS } from "../process/descriptors.js";
import { createRegistry, type MetricsParts } from "./metrics.js";

const REQUEST_TIMEOUT_MS = 10_000;
/** A ready server has applied all but this many of the entries that it knows to be committed. */
const MAX_READY_LAG_ENTRIES = 10_000;

function whyNotReady(parts: Uses<"replica" | "peers" | "standing" | "certificates" | "formation">): string | undefined {
  const { replica, peers, standing, certificates, formation } = parts;
  const { problem, isImpostor } = peers.refusals;
  if (certificates?.problem) return certificates.problem;
  if (standing.stopped) return standing.stopped.why;
  if (replica.checks.fault) return "its state is wrong";
  if (!replica.isMember) return formation?.problem ?? problem ?? "not a member of a cluster";
  if (!replica.leaderId || isImpostor) return problem ?? "no leader";
  const behind = peers.leaderCommitIndex - replica.status().appliedIndex > MAX_READY_LAG_ENTRIES;
  return replica.isRestoring || (replica.isLeader ? !replica.isServing : behind) ? "catching up" : undefined;
}

/** Serves /metrics, /healthz and /readyz. */
export async function serveHttp(
  address: Address,
  parts: MetricsParts,
  connectionCount: () => number,
): Promise<http.Server> {
  const registry = createRegistry(parts, connectionCount);
  const answer = async ({ method, url = "" }: http.IncomingMessage): Promise<[number, string, string?]> => {
    if (method !== "GET" && method !== "HEAD") return [405, "only GET is served\n"];
    const [route] = url.split("?");
    if (route === "/metrics") return [200, await registry.metrics(), registry.contentType];
    if (route === "/healthz") return [200, "ok\n"];
    if (route !== "/readyz") return [404, "try /metrics, /healthz or /readyz\n"];
    const reason = whyNotReady(parts);
    return reason ? [503, `not ready: ${reason}\n`] : [200, "ok\n"];
  };
  const server = http.createServer(async (request, response) => {
    const [status, body, type] = await answer(request).catch((error: Error) => [500, `${error.message}\n`] as const);
    response.writeHead(status, { "content-type": type ?? "text/plain; charset=utf-8" }).end(body);
  });
  server.maxConnections = parts.config.maxHttpConnections ?? MAX_HTTP_CONNECTIONS;
  server.timeout = REQUEST_TIMEOUT_MS;
  await once(server.listen(address), "listening");
  return server.on("error", (error) => parts.logs.warnSometimes("rpc", "http", `HTTP: ${error.message}`));
}
