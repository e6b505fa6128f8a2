import { Counter, collectDefaultMetrics, exponentialBuckets, Gauge, Histogram, Registry } from "prom-client";
import { voters } from "../../raft/configuration.js";
import { type Member, serverIdOf } from "../../raft/types.js";
import { RELEASE } from "../../release.js";
import type { MemberStatus, PeerProgress } from "../../replica/status.js";
import type { Uses } from "../parts.js";
import { replaceLagGauges } from "./event-loop-lag.js";

export type MetricsParts = Uses<
  | "self"
  | "config"
  | "clock"
  | "logs"
  | "counters"
  | "store"
  | "stateMachine"
  | "replica"
  | "peers"
  | "standing"
  | "diskChecks"
  | "audit"
  | "certificates"
  | "formation"
  | "zookeeper"
>;

const LOOP_SAMPLE_MS = 100;
/** From 0.1 ms to 13 s. */
const BUCKETS = exponentialBuckets(0.0001, 2, 18);

type Sample = readonly [labels: Record<string, string>, value: number];

/** Metrics that are read from the server when Prometheus asks. */
class Readings {
  readonly registry = new Registry();

  gauge(name: string, help: string, read: () => number | boolean): void {
    this.labelled(Gauge, name, help, [], () => [[{}, Number(read())]]);
  }

  counter(name: string, help: string, read: () => number): void {
    this.labelled(Counter, name, help, [], () => [[{}, read()]]);
  }

  labelled(
    Kind: typeof Counter | typeof Gauge,
    name: string,
    help: string,
    labelNames: string[],
    read: () => Sample[],
  ): void {
    const metric: Counter | Gauge = new Kind({
      name: `logcabin_${name}`,
      help,
      labelNames,
      registers: [this.registry],
      collect: (): void => {
        metric.reset();
        for (const [labels, value] of read()) metric.inc(labels, value);
      },
    });
  }

  histogram(name: string, help: string): (durationMs: number) => void {
    const histogram = new Histogram({ name: `logcabin_${name}`, help, buckets: BUCKETS, registers: [this.registry] });
    return (durationMs) => histogram.observe(durationMs / 1000);
  }
}

/** Observers have gauges of their own, so that a sum over peers stays a count of votes. */
function addFollowers(readings: Readings, { replica, config, clock }: MetricsParts): void {
  const kinds = [
    ["peer", "a voter", ({ oldMember, newMember }: MemberStatus): boolean => oldMember || newMember],
    ["observer", "an observer", ({ observer }: MemberStatus): boolean => observer],
  ] as const;
  for (const [kind, noun, isOfKind] of kinds) {
    const gauge = (name: string, help: string, read: (progress: PeerProgress) => number): void =>
      readings.labelled(Gauge, `${kind}_${name}`, `On the leader: ${help}.`, [kind], () =>
        replica
          .status()
          .members.filter(isOfKind)
          .flatMap(({ node, progress }): Sample[] =>
            progress ? [[{ [kind]: serverIdOf(node) }, read(progress)]] : [],
          ),
      );
    gauge("lag_entries", `entries that ${noun} lacks`, ({ matchIndex }) => {
      const { firstIndex, lastIndex } = replica.status();
      // It is 0 for one that has not been heard from, and a restored cluster's indexes start at 16 digits.
      return lastIndex - (matchIndex || firstIndex - 1);
    });
    gauge("up", `1 while ${noun} answers`, ({ heardAt }) =>
      Number(clock.now() - heardAt < 2 * config.replica.electionTimeoutMs),
    );
  }
}

function addConsensus(readings: Readings, { self, replica, counters, peers, standing, config }: MetricsParts): void {
  const observers = (): readonly Member[] => replica.configuration.observers ?? [];
  readings.labelled(Gauge, "info", "This server's id and release.", ["server_id", "version"], () => [
    [{ server_id: config.serverId, version: RELEASE }, 1],
  ]);
  readings.gauge("is_leader", "1 while this server leads.", () => replica.isLeader);
  readings.gauge("has_leader", "1 while this server knows a live leader.", () => replica.leaderId !== undefined);
  readings.gauge(
    "has_problem",
    "1 while this server refuses its peers, or stands aside.",
    () => (standing.stopped ?? peers.refusals.problem) !== undefined,
  );
  readings.gauge("members", "Voters in the newest configuration.", () => voters(replica.configuration).length);
  readings.gauge("observers", "Observers in the newest configuration.", () => observers().length);
  readings.gauge("is_observer", "1 while this server is an observer.", () =>
    observers().some(({ node }) => node === self),
  );
  readings.gauge("term", "The current Raft term.", () => replica.status().term);
  readings.gauge("commit_index", "The last log index known to be committed.", () => replica.status().commitIndex);
  readings.gauge("applied_index", "The last log index applied.", () => replica.status().appliedIndex);
  readings.counter(
    "elections_total",
    "Elections that this server started, pre-votes included.",
    () => counters.elections,
  );
  readings.counter("failed_elections_total", "Its elections that timed out.", () => counters.failedElections);
}

function addMending(readings: Readings, { formation, counters }: MetricsParts): void {
  readings.gauge("storage_damaged", "1 while this server's storage is damaged.", () => !!formation?.damage);
  readings.gauge(
    "damaged_folders",
    "Folders that are set aside as damaged.",
    () => formation?.folders.damaged.length ?? 0,
  );
  readings.counter("readmissions_total", "Members that this server readmitted by itself.", () => counters.readmissions);
}

function addSizes(readings: Readings, { replica, store, stateMachine, counters }: MetricsParts): void {
  const { state } = stateMachine;
  readings.gauge("log_bytes", "The size of the log.", () => store.logBytes);
  readings.gauge("snapshot_bytes", "The size of the snapshot.", () => replica.status().snapshot?.bytes ?? 0);
  readings.gauge("tree_bytes", "The size of the tree, as counted against its limit.", () => state.tree.bytes);
  readings.gauge("tree_limit_bytes", "The size at which the tree refuses growth.", () => state.tree.maxBytes);
  readings.gauge("state_machine_version", "The version that the state machine runs.", () => state.version);
  readings.gauge("sessions", "Open client sessions.", () => state.sessions.count);
  readings.gauge("leases", "Live leases.", () => state.leases.count);
  readings.gauge("watchers", "Watches waiting on this server.", () => counters.watchers);
}

function addChecks(readings: Readings, { replica: { checks }, counters, diskChecks }: MetricsParts): void {
  readings.gauge("state_wrong", "1 while this server's state is wrong, and out of service.", () => !!checks.fault);
  readings.gauge("state_given_up", "1 once it has stopped reloading it.", () => checks.fault?.stage === "givenUp");
  readings.gauge(
    "state_disputed",
    "1 while its state differs from another's, and no majority decides.",
    () => checks.disputedIndex !== undefined,
  );
  readings.labelled(
    Counter,
    "state_faults_total",
    "Times that its state was found wrong: outvoted, or rot.",
    ["cause"],
    () => Object.entries(counters.stateFaults).map(([cause, count]) => [{ cause }, count]),
  );
  readings.counter("state_reloads_total", "Wrong states that it has replaced.", () => counters.stateReloads);
  readings.gauge("digest_agreed_index", "Where a majority last had its digests.", () => checks.agreedIndex);
  readings.gauge(
    "state_checked_timestamp_seconds",
    "When a majority last had its whole state; 0 if not since it started.",
    () => checks.wholeAgreedAt / 1000,
  );
  readings.gauge(
    "disk_checked_timestamp_seconds",
    "When its files last passed; 0 if not since it started.",
    () => diskChecks.soundAt / 1000,
  );
  readings.gauge("disk_damaged", "1 while its files are damaged.", () => !!diskChecks.warning);
  readings.counter("disk_damage_total", "Times that its files were found damaged.", () => diskChecks.damageCount);
}

function addZooKeeper(readings: Readings, { zookeeper, stateMachine: { state } }: MetricsParts): void {
  if (!zookeeper) return;
  readings.gauge("zookeeper_serving", "1 while the ZooKeeper port grants sessions.", () => !zookeeper.whyNotServing());
  readings.gauge("zookeeper_connections", "Open connections to that port.", () => zookeeper.connectionCount);
  readings.gauge("zookeeper_watches", "Paths that they watch, counted for each.", () => zookeeper.watches.count);
  readings.gauge("zookeeper_sessions", "ZooKeeper sessions in the cluster.", () => state.znodes.sessionCount);
  readings.gauge("zookeeper_znodes", "Znodes in the tree.", () =>
    state.tree.reservation.directory ? state.znodes.count : 0,
  );
  readings.labelled(
    Counter,
    "zookeeper_requests_total",
    "Requests answered on that port.",
    ["operation", "status"],
    () => zookeeper.traffic.replyCounts().map(({ count, ...labels }) => [labels, count]),
  );
}

function addSecurity(readings: Readings, { certificates, audit }: MetricsParts): void {
  readings.counter(
    "dropped_audit_lines_total",
    "Lines that the audit log could not take.",
    () => audit?.droppedLines ?? 0,
  );
  if (!certificates) return;
  const time = (name: string, help: string, read: () => number | undefined): void =>
    readings.gauge(`${name}_timestamp_seconds`, help, () => (read() ?? Number.POSITIVE_INFINITY) / 1000);
  time(
    "certificate_expiry",
    "When this server's certificate, or an authority of it, expires.",
    () => certificates.expiresAt,
  );
  time(
    "revocation_list_stale",
    "When a newer revocation list is due; +Inf if none is.",
    () => certificates.listStaleAt,
  );
  readings.gauge(
    "certificate_usable",
    "0 while this server's certificate is expired or revoked.",
    () => !certificates.problem,
  );
  readings.gauge(
    "certificate_files_refused",
    "1 while a TLS file on disk is bad, and its older contents are in use.",
    () => !!certificates.refusal,
  );
}

export function createRegistry(parts: MetricsParts, connectionCount: () => number): Registry {
  const { counters } = parts;
  const readings = new Readings();
  addConsensus(readings, parts);
  addFollowers(readings, parts);
  addMending(readings, parts);
  addSizes(readings, parts);
  addChecks(readings, parts);
  addSecurity(readings, parts);
  addZooKeeper(readings, parts);
  readings.gauge("connections", "Open connections from clients and peers.", connectionCount);
  readings.counter(
    "dropped_log_lines_total",
    "Lines that the log could not take.",
    () => parts.logs.output.droppedLines,
  );
  readings.labelled(Counter, "requests_total", "Requests answered.", ["operation", "status"], () =>
    [...counters.operations].flatMap(([operation, { counts }]) =>
      Array.from(counts, ([status, count]): Sample => [{ operation, status: status.toLowerCase() }, count]),
    ),
  );
  readings.labelled(
    Counter,
    "refusals_total",
    "Requests and connections refused, as busy, or over permission, watchers, connections, memory or a certificate.",
    ["reason"],
    () => Object.entries(counters.refusals).map(([reason, count]) => [{ reason }, count]),
  );
  counters.observeCommit = readings.histogram(
    "commit_duration_seconds",
    "Arrival to reply, for each batch's oldest write.",
  );
  counters.observeSync = readings.histogram("sync_duration_seconds", "One synced write to the log.");

  const { registry } = readings;
  collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: LOOP_SAMPLE_MS });
  const observeLag = replaceLagGauges(registry);
  const observeDelay = readings.histogram("event_loop_delay_seconds", "How late a 100 ms timer ran.");
  let sampledAt = performance.now();
  setInterval(() => {
    const now = performance.now();
    const delayMs = Math.max(0, now - sampledAt - LOOP_SAMPLE_MS);
    observeDelay(delayMs);
    observeLag(delayMs);
    sampledAt = now;
  }, LOOP_SAMPLE_MS).unref();

  // These are gauges named like counters, which promtool rejects.
  for (const name of ["handles", "requests", "resources"]) registry.removeSingleMetric(`nodejs_active_${name}_total`);
  return registry;
}
