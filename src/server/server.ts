import type http from "node:http";
import { performance } from "node:perf_hooks";
import { createSecureContext } from "node:tls";
import { PeerOp, Service } from "../protocol/services.js";
import { voters } from "../raft/configuration.js";
import { nodeId } from "../raft/types.js";
import { RELEASE } from "../release.js";
import type { Clock } from "../replica/ports.js";
import { Replica } from "../replica/replica.js";
import { type Address, formatAddress, isLoopback } from "../rpc/address.js";
import { RpcServer } from "../rpc/rpc-server.js";
import { readTlsFiles, secureContextOptions, type TlsMaterial } from "../rpc/tls-files.js";
import { TreeStateMachine } from "../state/state-machine.js";
import type { StorageError } from "../storage/errors.js";
import { LevelStore } from "../storage/level-store.js";
import type { Config } from "./config/config.js";
import type { Context } from "./context.js";
import { heapWarning, limitHeapGrowth } from "./heap.js";
import { Leadership } from "./leadership.js";
import type { Logs } from "./logs.js";
import { Counters } from "./monitoring/counters.js";
import { recordEvent } from "./monitoring/event-log.js";
import { logStats } from "./monitoring/stats.js";
import { PeerNetwork } from "./peers/peer-network.js";
import { backupRoute } from "./services/backup-service.js";
import { clientRoutes } from "./services/client-service.js";
import { controlRoutes } from "./services/control-service.js";
import { extendedRoutes } from "./services/extended-service.js";
import { membershipRoutes } from "./services/membership-service.js";
import { type Route, Router } from "./services/router.js";
import { watchRoutes } from "./services/watch-service.js";

export class ListenError extends Error {}

const LISTEN_PROBLEMS: Readonly<Record<string, string>> = {
  EADDRINUSE: "the port is already in use; stop what uses it, or choose another",
  EADDRNOTAVAIL: "this host has no such address; behind NAT or in a container, use 0.0.0.0 and advertiseAddresses",
  EACCES: "permission denied; choose a port above 1023",
  ENOTFOUND: "the host name does not resolve",
  EAI_AGAIN: "the host name does not resolve",
};

const SYSTEM_CLOCK: Clock = {
  now: () => performance.now(),
  soon: (task) => void setImmediate(task),
  after: (delayMs, task) => {
    const timer = setTimeout(task, Math.ceil(delayMs));
    return () => clearTimeout(timer);
  },
};

async function listening<Result>(key: string, address: Address, listen: Promise<Result>): Promise<Result> {
  return listen.catch(({ code = "", message }: NodeJS.ErrnoException) => {
    throw new ListenError(`cannot listen on ${formatAddress(address)} (${key}): ${LISTEN_PROBLEMS[code] ?? message}`);
  });
}

function assemble(config: Config, logs: Logs, counters: Counters, store: LevelStore): Context {
  const self = nodeId(config.serverId, store.storageId);
  const stateMachine = new TreeStateMachine(config.maxTreeBytes);
  const peers: PeerNetwork = new PeerNetwork(self, config, logs, () => replica);
  const replica: Replica = new Replica({
    self,
    store,
    stateMachine,
    settings: config.replica,
    saved: store.saved,
    clock: SYSTEM_CLOCK,
    transport: peers,
    random: Math.random,
    onEvent: (event) => {
      recordEvent(context, event);
      if (event.type === "role") context.leadership.changed();
    },
  });
  const leadership = new Leadership(replica);
  const context: Context = { self, config, logs, counters, store, stateMachine, replica, peers, leadership };
  return context;
}

function allRoutes(context: Context): Route[] {
  const { peers } = context;
  const peerRoute = { service: Service.peer, name: "peer", needs: "replicate" } as const;
  return [
    ...clientRoutes(context),
    ...membershipRoutes(context),
    ...controlRoutes(context),
    ...extendedRoutes(context),
    ...watchRoutes(context),
    backupRoute(context),
    { ...peerRoute, opcode: PeerOp.hello, handle: (call) => peers.receiveHello(call) },
    { ...peerRoute, opcode: PeerOp.message, handle: (call) => peers.receiveMessage(call) },
  ];
}

/** One running server. */
export class Server {
  readonly context: Context;
  readonly #rpc: RpcServer;
  #http: http.Server | undefined;
  #statsTimer: NodeJS.Timeout | undefined;

  /** After `onFailure`, the server does nothing more, and the process must end. */
  static async start(config: Config, logs: Logs, onFailure: (error: StorageError) => void): Promise<Server> {
    const tls = config.tls && readTlsFiles(config.tls);
    const counters = new Counters();
    const { folder, serverId, clusterUUID: clusterUuid } = config;
    const onSync = (durationMs: number): void => counters.observeSync?.(durationMs);
    const store = await LevelStore.open({ folder, serverId, clusterUuid, onFailure, onSync });
    const server = new Server(assemble(config, logs, counters, store), tls);
    try {
      await server.#listen();
    } catch (error) {
      await server.#close();
      throw error;
    }
    return server;
  }

  private constructor(context: Context, tls: TlsMaterial | undefined) {
    const { config, counters, logs, peers } = context;
    this.context = context;
    peers.secureContext = tls && createSecureContext(secureContextOptions(tls));
    const router = new Router(context, allRoutes(context));
    this.#rpc = new RpcServer({
      tls,
      maxSockets: config.maxConnections,
      dispatch: (call) => router.dispatch(call),
      onRefusal: (kind, explanation) => {
        counters.refusals[kind]++;
        logs.warnSometimes("rpc", kind, explanation);
      },
    });
  }

  /** New connections use the files as they are now. Bad files leave the old certificates in use. */
  reloadCertificates(): void {
    const { config, logs, peers } = this.context;
    if (!config.tls) {
      logs.of.server.info("TLS is off, so there are no certificates to reload");
      return;
    }
    try {
      const material = readTlsFiles(config.tls);
      this.#rpc.replaceCertificates(material);
      peers.secureContext = createSecureContext(secureContextOptions(material));
      logs.of.server.info("reloaded the certificates");
    } catch (error) {
      logs.of.server.error(`kept the old certificates: ${(error as Error).message}`);
    }
  }

  /** A leader hands over first, so that clients barely notice. */
  async stop(): Promise<void> {
    await this.context.leadership.handOver(undefined);
    await this.#close();
    this.context.logs.of.server.info("stopped");
  }

  async #close(): Promise<void> {
    const { replica, peers, store } = this.context;
    clearInterval(this.#statsTimer);
    replica.stop();
    this.#rpc.close();
    peers.close();
    this.#http?.close().closeAllConnections();
    await store.close();
  }

  async #listen(): Promise<void> {
    const { context } = this;
    const { config } = context;
    const exposed: Address[] = [];
    for (const address of config.listen) {
      const bound = await listening("listenAddresses", address, this.#rpc.listen(address));
      if (!isLoopback(bound.address)) exposed.push(address);
    }
    if (config.httpAddress) {
      const { serveHttp } = await import("./monitoring/http-server.js");
      const serving = serveHttp(config.httpAddress, context, () => this.#rpc.connectionCount);
      this.#http = await listening("httpAddress", config.httpAddress, serving);
    }
    const interval = config.statsDumpIntervalMilliseconds;
    if (interval > 0) this.#statsTimer = setInterval(() => logStats(context), interval);
    limitHeapGrowth(() => context.stateMachine.state.tree.bytes);
    this.#introduce(exposed);
  }

  #introduce(exposed: readonly Address[]): void {
    const { config, logs, replica, self } = this.context;
    const log = logs.of.server;
    const { hardState, log: raftLog } = replica.raft.core;
    const details = { version: RELEASE, pid: process.pid, tls: config.tls !== undefined };
    log.info(
      details,
      `server ${config.serverId} is serving on ${config.addresses}, with its storage in ${config.folder}`,
    );
    for (const notice of config.notices) log.info(notice);
    for (const warning of config.warnings) log.warn(warning);
    if (!hardState.clusterId) log.info("the storage is empty: waiting for a cluster to add this server");
    if (!config.tls && exposed.length > 0) {
      const where = exposed.map(formatAddress).join(", ");
      log.warn(
        `TLS is off: anyone who can reach ${where} controls this cluster; set tlsCaFile, tlsCertFile and tlsKeyFile`,
      );
    }
    const recorded = voters(raftLog.configuration).find(({ node }) => node === self)?.addresses ?? config.addresses;
    if (recorded !== config.addresses) {
      log.warn(
        `the stored membership has this server at ${recorded}: if it has moved, run logcabin-reconfigure set; if not, this is another cluster's storage`,
      );
    }
    const shortOfHeap = heapWarning(config.maxTreeBytes);
    if (shortOfHeap) log.warn(shortOfHeap);
  }
}
