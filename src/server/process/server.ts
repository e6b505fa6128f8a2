import type http from "node:http";
import { RELEASE } from "../../release.js";
import { type Address, formatAddress, isLoopback } from "../../rpc/address.js";
import { Listeners } from "../../rpc/listeners.js";
import { SYSTEM_PLATFORM } from "../../rpc/platform.js";
import { StorageError } from "../../storage/errors.js";
import { shellQuote } from "../../text/printable.js";
import { handOver } from "../admin/hand-over.js";
import { type Assembled, assemble } from "../assemble.js";
import type { AuditTrail } from "../audit/audit-trail.js";
import { CertificateFiles, stampOf } from "../certificates/certificate-files.js";
import { Gatekeeper } from "../certificates/gatekeeper.js";
import { Upkeep } from "../certificates/upkeep.js";
import type { Config, ZooKeeperSettings } from "../config/config.js";
import type { Logs } from "../logging/logs.js";
import { Counters } from "../monitoring/counters.js";
import { logStats } from "../monitoring/stats.js";
import { logVersionHold } from "../monitoring/version-hold.js";
import type { AllParts } from "../parts.js";
import { memoryWarning } from "./memory.js";
import { Premises } from "./premises.js";

/** A storage error tells the operator what to do. Anything else is a bug, and needs its stack trace. */
export function describeFatalError(error: unknown): string {
  return error instanceof StorageError ? error.message : String((error as Error).stack ?? error);
}

const LISTEN_PROBLEMS: Readonly<Record<string, string>> = {
  EADDRINUSE: "the port is already in use; stop what uses it, or choose another",
  EADDRNOTAVAIL: "this host has no such address; behind NAT or in a container, use 0.0.0.0 and advertiseAddresses",
  EACCES: "permission denied; choose a port above 1023",
  ENOTFOUND: "the host name does not resolve",
  EAI_AGAIN: "the host name does not resolve",
};

async function listening<Result>(key: string, address: Address, listen: Promise<Result>): Promise<Result> {
  return listen.catch(({ code = "", message }: NodeJS.ErrnoException) => {
    throw new Error(`cannot listen on ${formatAddress(address)} (${key}): ${LISTEN_PROBLEMS[code] ?? message}`);
  });
}

interface Tls {
  readonly certificates: CertificateFiles;
  readonly gatekeeper: Gatekeeper;
  readonly stamp: string;
}

async function prepareTls({ tls: files, addresses }: Config): Promise<Tls | undefined> {
  if (!files) return undefined;
  const stamp = await stampOf(files);
  const certificates = await CertificateFiles.open(files, addresses);
  return { certificates, gatekeeper: new Gatekeeper(certificates), stamp };
}

export interface Start {
  /** A leader has offered to readmit the server, so a damaged folder may be set aside. */
  readonly hasOffer: boolean;
  /** After this, the server does nothing more. */
  onFailure(error: StorageError): void;
  /** After either of these, it must be stopped and started again. */
  onNewIdentity(): void;
  onOffer(): void;
}

/** One server on a real machine: its storage, its ports and its certificates. */
export class Server {
  readonly parts: AllParts;
  readonly #assembled: Assembled;
  readonly #premises: Premises;
  readonly #listeners: Listeners;
  readonly #gate: Gatekeeper | undefined;
  readonly #upkeep: Upkeep | undefined;
  #http: http.Server | undefined;
  #statsTimer: NodeJS.Timeout | undefined;
  #stopLoggingHold: (() => void) | undefined;

  static async start(
    config: Config,
    logs: Logs,
    audit: AuditTrail | undefined,
    { hasOffer, onFailure, onNewIdentity, onOffer }: Start,
  ): Promise<Server> {
    const tls = await prepareTls(config);
    const counters = new Counters();
    const { folder, serverId, clusterUUID: clusterUuid } = config;
    const onSync = (durationMs: number): void => counters.observeSync?.(durationMs);
    const folders = new Premises(config);
    const store = await folders.open({ folder, serverId, clusterUuid, onFailure, onSync }, logs, hasOffer);
    const platform = tls ? { ...SYSTEM_PLATFORM, dial: tls.gatekeeper.dial } : SYSTEM_PLATFORM;
    const certificates = tls?.certificates;
    const assembled = assemble({
      platform,
      config,
      logs,
      counters,
      store,
      folders,
      audit,
      certificates,
      onNewIdentity,
      onOffer,
    });
    const server = new Server(assembled, folders, tls);
    try {
      await server.#listen();
    } catch (error) {
      await server.#close();
      throw error;
    }
    return server;
  }

  private constructor(assembled: Assembled, premises: Premises, tls: Tls | undefined) {
    this.parts = assembled.parts;
    this.#assembled = assembled;
    this.#premises = premises;
    this.#listeners = new Listeners();
    this.#gate = tls?.gatekeeper;
    this.#upkeep = tls && new Upkeep(this.parts, tls.certificates, tls.gatekeeper, this.#listeners, tls.stamp);
  }

  reloadCertificates(): void {
    if (this.#upkeep) this.#upkeep.reload();
    else this.parts.logs.of.server.info("TLS is off, so there are no certificates to reload");
  }

  /** A leader hands over first, so that clients barely notice. */
  async stop(): Promise<void> {
    await handOver(this.parts, undefined);
    await this.#close();
    this.parts.logs.of.server.info("stopped");
  }

  async #close(): Promise<void> {
    clearInterval(this.#statsTimer);
    this.#stopLoggingHold?.();
    this.#upkeep?.stop();
    this.#listeners.close();
    this.#assembled.close();
    this.#http?.close().closeAllConnections();
    await this.#premises.close();
  }

  async #listen(): Promise<void> {
    const { parts } = this;
    const { config } = parts;
    const exposed: Address[] = [];
    for (const address of config.listen) {
      const bound = await listening(
        "listenAddresses",
        address,
        this.#listeners.listen(address, this.#assembled.rpc, this.#gate),
      );
      if (!isLoopback(bound.address)) exposed.push(address);
    }
    if (config.zookeeper) await this.#listenForZooKeeper(config.zookeeper);
    if (config.httpAddress) {
      const { serveHttp } = await import("../monitoring/http-server.js");
      const serving = serveHttp(config.httpAddress, parts, () => this.#assembled.rpc.connectionCount);
      this.#http = await listening("httpAddress", config.httpAddress, serving);
    }
    const interval = config.statsDumpIntervalMilliseconds;
    if (interval > 0) this.#statsTimer = setInterval(() => logStats(parts), interval);
    this.#stopLoggingHold = logVersionHold(parts);
    this.#introduce(exposed);
  }

  async #listenForZooKeeper(settings: ZooKeeperSettings): Promise<void> {
    const { parts } = this;
    const { address, needsCertificates } = settings;
    const { acceptorOf, Door } = await import("../zookeeper/acceptor.js");
    const door = new Door(parts, settings, Math.random);
    parts.zookeeper = door;
    const listen = this.#listeners.listen(
      address,
      acceptorOf(door, this.#assembled.rpc),
      needsCertificates ? this.#gate : undefined,
    );
    const bound = await listening("zookeeperAddress", address, listen);
    parts.logs.of.server.info(`ZooKeeper's clients are served on ${formatAddress(address)}`);
    if (!needsCertificates && !isLoopback(bound.address))
      parts.logs.of.server.warn(
        `anyone who can reach ${formatAddress(address)} may use the znodes, as far as their ACLs allow`,
      );
  }

  #introduce(exposed: readonly Address[]): void {
    const { config, logs, replica, self, formation } = this.parts;
    const log = logs.of.server;
    const details = { version: RELEASE, pid: process.pid, tls: config.tls !== undefined };
    log.info(
      details,
      `server ${config.serverId} is serving on ${config.addresses}, with its storage in ${config.folder}`,
    );
    for (const notice of config.notices) log.info(notice);
    for (const warning of config.warnings) log.warn(warning);
    if (formation?.damage) log.error(formation.damage);
    if (formation?.warning) log.warn(formation.warning);
    if (!replica.clusterId && !formation) log.info("the storage is empty: waiting for a cluster to add this server");
    if (!config.tls && exposed.length > 0) {
      const where = exposed.map(formatAddress).join(", ");
      log.warn(
        `TLS is off: anyone who can reach ${where} controls this cluster; set tlsCaFile, tlsCertFile and tlsKeyFile`,
      );
    }
    const recorded = replica.addressesOf(self) ?? config.addresses;
    if (recorded !== config.addresses) {
      log.warn(
        `the stored membership has this server at ${recorded}: if it has moved, run \`logcabin members relocate ${shellQuote(config.addresses)}\`, adding the new address of every other member that has moved; if not, this is another cluster's storage`,
      );
    }
    this.parts.standing.announce();
    const shortOfMemory = memoryWarning(config.maxTreeBytes);
    if (shortOfMemory) log.warn(shortOfMemory);
  }
}
