// The four-letter words, in the shapes that probes and monitoring agents parse.
import os from "node:os";
import { RELEASE } from "../../release.js";
import { checkRole } from "../calls/access.js";
import type { Connection } from "./connection.js";
import type { Services } from "./line.js";

/** Clients choose their features by the number in front. They also insist on a date, which we do not record. */
const VERSION = `3.8.0-logcabin-ts-${RELEASE}, built on 01/01/1970 00:00 UTC`;
const NOT_SERVING = "This ZooKeeper instance is not currently serving requests\n";

export interface WordHost extends Services {
  readonly connections: readonly Connection[];
  whyNotServing(): string | undefined;
}

function lines(all: readonly string[]): string {
  return all.map((line) => `${line}\n`).join("");
}

function pairs(values: Readonly<Record<string, string | number>>, between: string): string {
  return lines(Object.entries(values).map(([name, value]) => `${name}${between}${value}`));
}

function modeOf({ parts: { replica, self } }: WordHost): string {
  if (replica.isLeader) return "leader";
  return replica.configuration.observers?.some(({ node }) => node === self) ? "observer" : "follower";
}

function latenciesOf({ traffic }: WordHost): [least: number, mean: string, most: number] {
  const { answered, leastLatencyMs, totalLatencyMs, mostLatencyMs } = traffic;
  if (answered === 0) return [0, "0.0", 0];
  return [Math.floor(leastLatencyMs), (totalLatencyMs / answered).toFixed(4), Math.floor(mostLatencyMs)];
}

function outstandingOf({ connections }: WordHost): number {
  return connections.reduce((sum, { conversation }) => sum + (conversation?.pipeline.length ?? 0), 0);
}

function summary(host: WordHost): string {
  const { tree, znodes } = host.parts.stateMachine.state;
  const { received, sent } = host.traffic;
  const values = {
    "Latency min/avg/max": latenciesOf(host).join("/"),
    Received: received,
    Sent: sent,
    Connections: host.connections.length,
    Outstanding: outstandingOf(host),
    Zxid: `0x${tree.revision.toString(16)}`,
    Mode: modeOf(host),
    "Node count": znodes.count,
  };
  return pairs(values, ": ");
}

/** Only an administrator sees the others. */
function clients({ connections }: WordHost, asker: Connection): string {
  const shown = checkRole(asker.credentials.identity, "administer") ? [asker] : connections;
  const describe = ({ address, activity, conversation: it }: Connection): string =>
    ` /${address}[${it ? 1 : 0}](queued=${it?.pipeline.length ?? 0},recved=${activity.requests},sent=${it?.sent ?? 0})`;
  return lines(["Clients:", ...shown.map(describe), ""]);
}

function followers({ parts: { replica, clock, config } }: WordHost): Record<string, number> {
  const heard = replica
    .status()
    .members.filter(
      ({ progress }) => progress && clock.now() - progress.heardAt < 2 * config.replica.electionTimeoutMs,
    );
  const synced = heard.filter(({ progress }) => !progress?.isProbing && !progress?.transfer);
  const observers = synced.filter(({ observer }) => observer).length;
  return {
    zk_learners: heard.length,
    zk_followers: heard.length,
    zk_synced_followers: synced.length - observers,
    zk_synced_observers: observers,
  };
}

function monitor(host: WordHost): string {
  const { tree, znodes } = host.parts.stateMachine.state;
  const { directory } = tree.reservation;
  const [mode, [least, mean, most]] = [modeOf(host), latenciesOf(host)];
  const values = {
    zk_version: VERSION,
    zk_server_state: mode,
    zk_peer_state: `${{ leader: "leading", follower: "following" }[mode] ?? "observing"} - broadcast`,
    zk_avg_latency: mean,
    zk_max_latency: most,
    zk_min_latency: least,
    zk_packets_received: host.traffic.received,
    zk_packets_sent: host.traffic.sent,
    zk_num_alive_connections: host.connections.length,
    zk_outstanding_requests: outstandingOf(host),
    zk_znode_count: znodes.count,
    zk_watch_count: host.watches.count,
    zk_ephemerals_count: directory?.leasedCount ?? 0,
    zk_approximate_data_size: directory?.bytes ?? 0,
    zk_global_sessions: znodes.sessionCount,
    zk_uptime: Math.floor(1000 * process.uptime()),
    ...(mode === "leader" && followers(host)),
  };
  return pairs(values, "\t");
}

function environment(): string {
  const values = {
    "zookeeper.version": VERSION,
    "host.name": os.hostname(),
    "os.name": os.type(),
    "os.arch": os.arch(),
    "os.version": os.release(),
  };
  return `Environment:\n${pairs(values, "=")}`;
}

function settings({ parts: { config }, settings: own }: WordHost): string {
  const port = own.address.port;
  const isSecure = own.needsCertificates;
  const folder = Buffer.from(config.folder).toString("latin1");
  const values = {
    clientPort: isSecure ? -1 : port,
    secureClientPort: isSecure ? port : -1,
    dataDir: folder,
    dataLogDir: folder,
    tickTime: Math.ceil(config.replica.heartbeatPeriodMs),
    maxClientCnxns: config.maxConnections,
    minSessionTimeout: own.minSessionMs,
    maxSessionTimeout: own.maxSessionMs,
    serverId: config.serverId,
  };
  return pairs(values, "=");
}

/** A character for each byte. */
export function answerWord(host: WordHost, word: string, asker: Connection): string {
  if (word === "ruok") return "imok";
  if (word === "envi") return environment();
  if (word === "isro") return host.whyNotServing() ? "null" : "rw";
  const answer = new Map([
    ["srvr", (): string => `Zookeeper version: ${VERSION}\n${summary(host)}`],
    ["stat", (): string => `Zookeeper version: ${VERSION}\n${clients(host, asker)}${summary(host)}`],
    ["mntr", (): string => monitor(host)],
    ["conf", (): string => settings(host)],
  ]).get(word);
  if (!answer) return `${word} is not executed because it is not in the whitelist.\n`;
  return host.whyNotServing() ? NOT_SERVING : answer();
}
