import type Long from "long";
import type { extended } from "../../protocol/generated/messages.js";
import { toWireId } from "../../protocol/values.js";
import { type NodeId, serverIdOf, storageIdOf } from "../../raft/types.js";
import { RELEASE } from "../../release.js";
import { type CheckParts, checkStatus } from "../checks/check-status.js";
import type { Uses } from "../parts.js";
import { versionHoldWarning } from "./version-hold.js";

export type StatusParts = CheckParts &
  Uses<
    | "self"
    | "config"
    | "replica"
    | "store"
    | "peers"
    | "standing"
    | "certificates"
    | "stateMachine"
    | "formation"
    | "zookeeper"
  >;

/** 0 for none. */
export function wireIdOf(node: NodeId | undefined): Long | number {
  return node ? toWireId(serverIdOf(node)) : 0;
}

/** What `logcabin status` shows. */
export function collectStatus(parts: StatusParts): extended.ServerStatus.$Properties {
  const { self, config, replica, store, peers, standing, certificates, stateMachine, formation } = parts;
  const status = replica.status();
  const { stopped, warning } = standing;
  const checked = checkStatus(parts);
  return {
    serverId: toWireId(config.serverId),
    addresses: config.addresses,
    storageId: storageIdOf(self),
    clusterId: status.clusterId,
    version: RELEASE,
    stateMachineVersion: stateMachine.state.version,
    role:
      status.role === "follower" && status.members.some(({ node, observer }) => node === self && observer)
        ? "observer"
        : status.role,
    term: status.term,
    commitIndex: status.commitIndex,
    lastLogIndex: status.lastIndex,
    leaderId: wireIdOf(status.leaderId),
    storageBytes: store.logBytes + (status.snapshot?.bytes ?? 0),
    treeBytes: stateMachine.state.tree.bytes,
    maxTreeBytes: stateMachine.state.tree.maxBytes,
    configurationId: status.configurationId,
    problem: certificates?.problem ?? stopped?.why ?? formation?.problem ?? peers.refusals.problem ?? checked.problem,
    mendsItself: formation !== undefined,
    checks: checked.checks,
    stopped: stopped?.kind,
    ancestors: replica.lineage.ancestors.map(({ clusterId }) => clusterId),
    prevailedOver: standing.prevailedOver,
    gaveWayTo: standing.gaveWayTo,
    certificateExpiresAt: certificates?.expiresAt,
    warnings: [
      ...(certificates?.warnings ?? []),
      ...[warning, formation?.warning, parts.zookeeper?.warning, versionHoldWarning(parts)].flatMap(
        (text) => text ?? [],
      ),
      ...checked.warnings,
    ],
    members: status.members.map(({ node, addresses, oldMember, newMember, stagingMember, observer, progress }) => ({
      serverId: wireIdOf(node),
      storageId: storageIdOf(node),
      addresses,
      oldMember,
      newMember,
      observer,
      staging: stagingMember,
      matchIndex: node === self ? status.lastIndex : progress?.matchIndex,
      snapshotChunksSent: progress?.transfer?.chunksSent,
      snapshotChunks: progress?.transfer?.chunks,
      linkProblem: progress && peers.linkProblem(node),
      foundAt: peers.moves.foundAt(node) ?? (progress?.matchIndex && !peers.linkProblem(node) ? addresses : undefined),
    })),
  };
}
