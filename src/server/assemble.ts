// Puts one server together, on any platform and store. The daemon and the simulator both start here.
import { EventEmitter } from "node:events";
import { PeerOp, Service } from "../protocol/services.js";
import { drawNumber } from "../raft/lineage.js";
import { nodeOf, type SavedState } from "../raft/types.js";
import { RELEASE } from "../release.js";
import type { ReplicaEvent, ReplicaOptions, Store } from "../replica/ports.js";
import { Replica } from "../replica/replica.js";
import type { Platform } from "../rpc/platform.js";
import { RpcServer } from "../rpc/rpc-server.js";
import { TreeStateMachine } from "../state/state-machine.js";
import { backupRoute } from "./admin/backup-service.js";
import { choiceRoute } from "./admin/choice-service.js";
import { clientsRoute } from "./admin/clients-service.js";
import { controlRoutes } from "./admin/control-service.js";
import { identityRoutes } from "./admin/identity-service.js";
import { membershipRoutes } from "./admin/membership-service.js";
import { relocateRoute } from "./admin/relocate-service.js";
import { statusRoute } from "./admin/status-service.js";
import { transferRoute } from "./admin/transfer-service.js";
import { AuditedStateMachine } from "./audit/audited-state-machine.js";
import { readHereRoute } from "./calls/read-barrier.js";
import { type Route, Router } from "./calls/router.js";
import { DiskChecks } from "./checks/disk-checks.js";
import { keepEvidence, reportCheck } from "./checks/state-faults.js";
import { isChecked } from "./checks/store.js";
import { verifyRoute } from "./checks/verify-service.js";
import type { Config } from "./config/config.js";
import type { Folders } from "./forming/folders.js";
import { Formation } from "./forming/formation.js";
import { Readmission } from "./forming/readmission.js";
import { Census } from "./lineage/census.js";
import { Standing } from "./lineage/standing.js";
import type { Logs } from "./logging/logs.js";
import type { Counters } from "./monitoring/counters.js";
import { recordEvent } from "./monitoring/event-log.js";
import type { AllParts, Changes, Uses } from "./parts.js";
import { PeerNetwork } from "./peers/peer-network.js";
import { leaseRoutes } from "./reads/lease-service.js";
import { queryRoutes } from "./reads/query-service.js";
import { subtreeRoute } from "./reads/subtree-service.js";
import { watchRoutes } from "./reads/watch-service.js";
import { commandRoutes } from "./writes/command-service.js";

export type ServerStore = Store & { readonly storageId: string; readonly saved: SavedState; readonly logBytes: number };

interface Foundations extends Uses<"audit" | "certificates"> {
  readonly platform: Platform;
  readonly config: Config;
  readonly logs: Logs;
  readonly counters: Counters;
  readonly store: ServerStore;
  readonly folders: Folders;
  /** The folder has turned out to be a copy. The server is to be closed, and put together again from its store. */
  onNewIdentity(): void;
  /** The same, once its damaged folder has been set aside. */
  onOffer(): void;
  /** Lets the simulator put its checks around the replica. */
  readonly createReplica?: (options: ReplicaOptions) => Replica;
}

export interface Assembled {
  readonly parts: AllParts;
  /** Takes the server's connections. */
  readonly rpc: RpcServer;
  /** Fails the waiting calls, and closes every connection. The store is the caller's to close. */
  close(): void;
}

function allRoutes(parts: AllParts): Route[] {
  const { peers } = parts;
  const peerRoute = { service: Service.peer, name: "peer", needs: "replicate" } as const;
  return [
    ...identityRoutes(parts),
    ...queryRoutes(parts),
    ...commandRoutes(parts),
    ...membershipRoutes(parts),
    relocateRoute(parts),
    ...controlRoutes(parts),
    ...watchRoutes(parts),
    subtreeRoute(parts),
    ...leaseRoutes(parts),
    readHereRoute(),
    statusRoute(parts),
    clientsRoute(parts),
    transferRoute(parts),
    choiceRoute(parts),
    backupRoute(parts),
    verifyRoute(parts),
    { ...peerRoute, opcode: PeerOp.hello, handle: (call) => peers.receiveHello(call) },
    { ...peerRoute, opcode: PeerOp.message, handle: (call) => peers.receiveMessage(call) },
  ];
}

export function assemble(foundations: Foundations): Assembled {
  const { platform, config, logs, counters, store, createReplica = (options) => new Replica(options) } = foundations;
  const { clock } = platform;
  const self = nodeOf(config.serverId, store);
  const { audit, certificates } = foundations;
  const stateMachine = audit
    ? new AuditedStateMachine(config.maxTreeBytes, audit, (): boolean => replica.isServing)
    : new TreeStateMachine(config.maxTreeBytes);
  const changes: Changes = new EventEmitter();
  const host = { self, config, logs, clock };
  const peers: PeerNetwork = new PeerNetwork(
    {
      ...host,
      replica: () => replica,
      standing: () => standing,
      onSuccessor: ({ clusterId }, node) => census.lookFor(clusterId, node),
      onRefused: (node, answer) => readmission.consider(node, answer),
      formation: () => formation,
    },
    platform,
  );
  const onEvent = (event: ReplicaEvent): void => {
    const { type } = event;
    recordEvent(parts, event);
    reportCheck(parts, event);
    if (type === "role" || type === "configuration" || type === "restoring" || type === "lineage") changes.emit(type);
    else if (type === "disagreement") standing.noteDisagreement(event.node);
    else if (type === "newIdentity") foundations.onNewIdentity();
    else if (type === "stopped") onStandingChanged();
  };
  const onStandingChanged = (): void => {
    standing.announce();
    if (replica.past.isStopped) peers.hangUp();
    census.askEveryone();
  };
  changes.setMaxListeners(0).on("configuration", () => peers.followMembership());
  const files = isChecked(store) ? store : undefined;
  const replica: Replica = createReplica({
    self,
    store,
    stateMachine,
    clock,
    settings: config.replica,
    saved: store.saved,
    transport: peers,
    release: RELEASE,
    keepEvidence: (done) => keepEvidence(parts, files, done),
    random: platform.random,
    onEvent,
  });
  const standing: Standing = new Standing({
    ...host,
    replica,
    run: drawNumber(platform.random),
    onChange: onStandingChanged,
  });
  const { folders, onOffer } = foundations;
  const formation: Formation | undefined =
    config.initialMembers &&
    new Formation(
      { ...host, replica, peers, standing, folders, onOffer, random: platform.random },
      config.initialMembers,
    );
  const parts: AllParts = {
    self,
    config,
    clock,
    logs,
    counters,
    store,
    stateMachine,
    replica,
    peers,
    standing,
    changes,
    connectionSources: new Set(),
    formation,
    diskChecks: new DiskChecks({ ...host, replica }, files),
    audit,
    certificates,
  };
  const census: Census = new Census(parts);
  census.start();
  const readmission: Readmission = new Readmission(parts);

  const router = new Router(parts, allRoutes(parts));
  const rpc = new RpcServer({
    clock,
    maxSockets: config.maxConnections,
    dispatch: (call) => router.dispatch(call),
    onRefusal: (kind, explanation) => {
      counters.refusals[kind]++;
      logs.warnSometimes("rpc", kind, explanation);
    },
  });
  parts.connectionSources.add(rpc);
  const close = (): void => {
    census.close();
    formation?.close();
    parts.diskChecks.close();
    parts.zookeeper?.close();
    replica.stop();
    rpc.close();
    peers.close();
  };
  return { parts, rpc, close };
}
