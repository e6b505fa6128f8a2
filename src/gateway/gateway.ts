// The gateway: a client of the cluster that speaks HTTP, and holds no state of its own.
import { lookup } from "node:dns/promises";
import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { Client } from "../client/client.js";
import { ClosedError, InvalidArgumentError } from "../client/errors.js";
import type { ClientOptions } from "../client/types.js";
import { isLoopback } from "../rpc/address.js";
import { type Platform, SYSTEM_PLATFORM } from "../rpc/platform.js";
import { ClusterLink } from "./cluster-link.js";
import { createApp } from "./http/app.js";
import { Guard } from "./http/guard.js";
import { OpenAnswers } from "./http/long-answers.js";
import { Traffic } from "./http/traffic.js";
import { DEFAULT_CALL_TIMEOUT_MS, STOP_GRACE_MS } from "./limits.js";
import { Metrics } from "./metrics.js";
import { addConsoleRoutes, CONSOLE_ROUTES } from "./routes/console.js";
import { addDirectoryRoutes } from "./routes/directories.js";
import { addFileRoutes } from "./routes/files.js";
import { addLeaseRoutes } from "./routes/leases.js";
import { addLockSearchRoute } from "./routes/lock-search.js";
import { addLockRoutes } from "./routes/locks.js";
import { addMetricsRoute, METRICS_ROUTE } from "./routes/metrics.js";
import { describeRoutes } from "./routes/openapi.js";
import { addStatusRoutes, HEALTH_ROUTES } from "./routes/status.js";
import { addTransactionRoute } from "./routes/transactions.js";
import { addUsageRoute } from "./routes/usage.js";
import { Walks } from "./routes/walks.js";
import { addWatchRoute } from "./routes/watch.js";
import type { Services } from "./services.js";

/**
 * The listen backlog. It is large, since the streams of a stopped gateway all reconnect at once. The kernel may cap it.
 */
const BACKLOG = 4096;
const ROUTES = [
  addFileRoutes,
  addDirectoryRoutes,
  addUsageRoute,
  addTransactionRoute,
  addWatchRoute,
  addLeaseRoutes,
  addLockRoutes,
  addLockSearchRoute,
  addStatusRoutes,
  addMetricsRoute,
];

/**
 * Each HTTP request arrives on a socket of its own. This platform makes the client wait until all of them have been
 * read, so that their calls go to the cluster in one write.
 */
const BATCHING: Platform = {
  ...SYSTEM_PLATFORM,
  clock: { ...SYSTEM_PLATFORM.clock, next: SYSTEM_PLATFORM.clock.soon },
};

export interface GatewayOptions {
  readonly cluster: string;
  readonly clientOptions?: ClientOptions | undefined;
  readonly host: string;
  /** 0 for any that is free. */
  readonly port: number;
  readonly token?: string | undefined;
  readonly allowedHosts?: readonly string[] | undefined;
  readonly readOnly?: boolean | undefined;
  /** PEM contents. */
  readonly https?: { readonly cert: Buffer; readonly key: Buffer } | undefined;
  /** Told of an error that is the gateway's own fault. */
  readonly onBug: (error: unknown) => void;
}

export interface Gateway {
  readonly url: string;
  /** Whether only this machine can reach it. */
  readonly isLocal: boolean;
  /** Ends streams and waits at once, and lets other requests finish. Leases and locks stay. */
  stop(): Promise<void>;
}

export async function startGateway(options: GatewayOptions): Promise<Gateway> {
  const { cluster, host, token, allowedHosts = [], readOnly = false, https, onBug } = options;
  const { address: ip } = await lookup(host);
  const isLocal = isLoopback(ip);
  if (!isLocal && token === undefined) {
    throw new InvalidArgumentError(`other machines can reach ${host}, so listening there needs --token-file`);
  }
  const name = host.includes(":") ? `[${host}]` : host;
  const hosts = isLocal || allowedHosts.length > 0 ? [name, ...allowedHosts] : undefined;
  // Health checks and Prometheus dial an address, not a name. The first learn nothing, and the token guards the second.
  const anyHostRoutes = token === undefined ? HEALTH_ROUTES : [...HEALTH_ROUTES, METRICS_ROUTE];
  const guard = new Guard({ token, hosts, anyHostRoutes, openRoutes: [...CONSOLE_ROUTES, ...HEALTH_ROUTES] });

  const clientOptions = { ...options.clientOptions };
  clientOptions.timeoutMs ??= DEFAULT_CALL_TIMEOUT_MS;
  const client = new Client(cluster, clientOptions, BATCHING);
  const stopper = new AbortController();
  const stopping = stopper.signal;
  const [traffic, link, open, walks] = [new Traffic(), new ClusterLink(), new OpenAnswers(stopping), new Walks(client)];
  const metrics = new Metrics({ link, open, traffic });
  const services: Services = { client, cluster, clientOptions, readOnly, link, open, walks, metrics, stopping, onBug };
  const app = createApp({ guard, traffic, metrics, https, readOnly, stopping, onBug });
  await describeRoutes(app, token !== undefined);
  for (const add of ROUTES) add(app, services);
  await addConsoleRoutes(app);
  await app.ready();

  const { server } = app;
  await once(server.listen({ host: ip, port: options.port, backlog: BACKLOG }), "listening");
  server.on("error", onBug);
  link.keepChecking(client, clientOptions.timeoutMs, stopping, (reason) => open.endWaiting(reason)).catch(onBug);
  return {
    url: `${https ? "https" : "http"}://${name}:${(server.address() as AddressInfo).port}`,
    isLocal,
    async stop(): Promise<void> {
      server.close();
      stopper.abort(new ClosedError("the gateway is stopping; try again, or use another gateway"));
      await traffic.drain(STOP_GRACE_MS);
      await client.close();
    },
  };
}
