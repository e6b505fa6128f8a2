// The formats from before the envelope. Clients still send them and logs hold them, so none of this may change.
// A field can be added only if it does no harm when an old server skips it, as with a lease's default label.
import { client, extended } from "../../protocol/generated/messages.js";
import { ClientOp, CommandType, ExtendedOp, Service } from "../../protocol/services.js";
import { encode, isPresent, tryDecode } from "../../protocol/values.js";
import { treeFailure } from "../outcomes.js";
import { FIRST_VERSION, QUEUES_AND_KEYS_VERSION } from "../state.js";
import { type Format, OUTCOMES } from "./format.js";
import type { Sender } from "./row.js";
import { type Command, commandOf } from "./table.js";

function count(a: unknown, b: unknown, c?: unknown, d?: unknown): number {
  return (a ? 1 : 0) + (b ? 1 : 0) + (c ? 1 : 0) + (d ? 1 : 0);
}

function decodeClassic(data: Buffer): Command | undefined {
  const { openSession, closeSession, advanceVersion, tree, owner } = client.Command.decode(data);
  if (count(openSession, closeSession, tree) !== 1 || advanceVersion) return undefined;
  const sender = { numbers: tree?.exactlyOnce, owner, byAdministrator: false, expectsTtl: false };
  if (closeSession) return commandOf("closeSession", closeSession, sender, FIRST_VERSION);
  if (!tree) return commandOf("openSession", {}, sender, FIRST_VERSION);
  const { write, makeDirectory, removeFile, removeDirectory } = tree;
  if (count(write, makeDirectory, removeFile, removeDirectory) !== 1) return undefined;
  const kind = write ? "write" : makeDirectory ? "makeDirectory" : removeFile ? "removeFile" : "removeDirectory";
  return commandOf(kind, tree, sender, FIRST_VERSION);
}

type Shared = Pick<extended.Command, "transaction" | "grantLease" | "renewLease" | "revokeLease" | "defaultLabel">;

function countShared(wire: Shared): number {
  return count(
    wire.transaction,
    isPresent(wire, "grantLease"),
    isPresent(wire, "renewLease"),
    isPresent(wire, "revokeLease"),
  );
}

function decodeShared(wire: Shared, sender: Sender, version: number): Command {
  if (wire.transaction) return commandOf("transaction", wire, sender, version);
  if (isPresent(wire, "grantLease")) {
    return commandOf("grantLease", { ttl: wire.grantLease, label: wire.defaultLabel }, sender, version);
  }
  if (isPresent(wire, "renewLease")) return commandOf("renewLease", { id: wire.renewLease }, sender, version);
  return commandOf("revokeLease", { id: wire.revokeLease }, sender, version);
}

function decodeVersion2(data: Buffer): Command | undefined {
  const wire = extended.Command.decode(data);
  const { exactlyOnce: numbers, owner, ownerName } = wire;
  const sender = { numbers, owner, ownerName, byAdministrator: false, expectsTtl: false };
  return countShared(wire) === 1 ? decodeShared(wire, sender, FIRST_VERSION) : undefined;
}

function decodeVersion3(data: Buffer): Command | undefined {
  const wire = extended.CommandV3.decode(data);
  const { exactlyOnce: numbers, owner, ownerName, byAdministrator, joinQueue, leaveQueue } = wire;
  const hasStrayOptions = !wire.transaction && (isPresent(wire, "idempotencyKey") || wire.withParents.length > 0);
  if (countShared(wire) + count(joinQueue, leaveQueue) !== 1 || hasStrayOptions) return undefined;
  const sender = { numbers, owner, ownerName, byAdministrator, expectsTtl: true };
  const place = joinQueue ?? leaveQueue;
  if (place) return commandOf(joinQueue ? "joinQueue" : "leaveQueue", place, sender, QUEUES_AND_KEYS_VERSION);
  return decodeShared(wire, sender, QUEUES_AND_KEYS_VERSION);
}

/** LogCabin's own. */
export const CLASSIC_FORMAT: Format = {
  service: Service.client,
  opcode: ClientOp.command,
  entryType: CommandType.client,
  decode: decodeClassic,
  refuse: (failure) => encode(client.CommandReply, { tree: treeFailure(failure) }),
  readReply: (reply) => ({ status: tryDecode(client.CommandReply, reply)?.tree?.status ?? client.Status.OK }),
};

export const RELEASED_FORMATS: readonly Format[] = [
  CLASSIC_FORMAT,
  {
    ...OUTCOMES,
    service: Service.extended,
    opcode: ExtendedOp.command,
    entryType: CommandType.extended,
    decode: decodeVersion2,
  },
  {
    ...OUTCOMES,
    service: Service.extended,
    opcode: ExtendedOp.commandV3,
    entryType: CommandType.extendedV3,
    decode: decodeVersion3,
  },
];
