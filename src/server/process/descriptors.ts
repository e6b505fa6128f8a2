// Shares out the process's file descriptors, so that connections cannot take those that storage and peers need.
import fs from "node:fs/promises";
import { MAX_MEMBERS } from "../../protocol/limits.js";
import { RESERVED_SOCKETS } from "../../rpc/rpc-server.js";
import { DESCRIPTORS_PER_DATABASE } from "../../storage/database.js";
import type { Config } from "../config/config.js";

export const MAX_HTTP_CONNECTIONS = 256;
/** Node's own, the log, `durable-mark`, the read point, and what is open for a moment: name look-ups, folders, certificates. */
const PROCESS_DESCRIPTORS = 40;
/** The log, and the snapshots that are current, being written, being received and being removed. */
const DATABASES = 5;
/** Links to the old members and the new ones. Links from them are among the connections. */
const PEER_LINKS = 2 * MAX_MEMBERS;
/** With fewer connections a server is of no use, so it accepts this many even if descriptors may run out. */
const MIN_CONNECTIONS = 16;
const MIN_HTTP_CONNECTIONS = 4;
const HTTP_SHARE = 1 / 8;

/** Node raises the soft limit to the hard one when it starts. */
export async function descriptorLimit(): Promise<number> {
  // A report takes over a MiB, which is never given back.
  const limits = await fs.readFile("/proc/self/limits", "latin1").catch(() => "");
  const soft = /^Max open files +(\d+)/m.exec(limits)?.[1];
  if (soft) return Number(soft);
  const report = process.report.getReport() as { userLimits?: { open_files?: { soft: number | "unlimited" } } };
  const limit = report.userLimits?.open_files?.soft;
  return typeof limit === "number" ? limit : Number.POSITIVE_INFINITY;
}

/** The configuration with no more connections than fit in `limit` descriptors, and a warning if that is fewer. */
export function fitToDescriptors(config: Config, limit: number): Config {
  const { httpAddress, listen, maxConnections: wanted } = config;
  const listeners = listen.length + (httpAddress ? 1 : 0) + (config.zookeeper ? 1 : 0);
  const fixed = PROCESS_DESCRIPTORS + DATABASES * DESCRIPTORS_PER_DATABASE + PEER_LINKS + RESERVED_SOCKETS + listeners;
  const needed = fixed + wanted + (httpAddress ? MAX_HTTP_CONNECTIONS : 0);
  if (needed <= limit) return config;

  const spare = limit - fixed;
  const httpShare = Math.max(MIN_HTTP_CONNECTIONS, Math.floor(spare * HTTP_SHARE), spare - wanted);
  const maxHttpConnections = httpAddress ? Math.min(MAX_HTTP_CONNECTIONS, httpShare) : 0;
  const maxConnections = Math.min(wanted, Math.max(MIN_CONNECTIONS, spare - maxHttpConnections));
  const http = httpAddress ? `, and ${maxHttpConnections} for HTTP` : "";
  const risk = maxConnections + maxHttpConnections > spare ? ", and may still run out" : "";
  const warning =
    `this process may open ${limit} files, so it takes ${maxConnections} connections (maxConnections is ${wanted})${http}${risk}; ` +
    `raise the limit to ${needed} (ulimit -n, or LimitNOFILE under systemd), or lower maxConnections`;
  return { ...config, maxConnections, maxHttpConnections, warnings: [...config.warnings, warning] };
}
