// Says what a request asks for, without any of the values in it.
import { isUtf8 } from "node:buffer";
import { client, control, extended } from "../../protocol/generated/messages.js";
import { MAX_ADDRESSES_LENGTH, MAX_MEMBERS, MAX_PATH_BYTES } from "../../protocol/limits.js";
import { ClientOp, ControlOp, ExtendedOp, PeerOp, Service, SnapshotCommand } from "../../protocol/services.js";
import { isWrite } from "../../protocol/transactions.js";
import { isPresent, toBuffer, toNumber, toServerId, tryDecode } from "../../protocol/values.js";
import type { Call } from "../../rpc/caller.js";
import type { Action } from "./audit-trail.js";

const MAX_TEXT_LENGTH = 1024;
const NEEDS_TIDYING = /[\x80-\xff]|\/\/|.\/$/s;
const OPCODES: Readonly<Record<number, Readonly<Record<string, number>>>> = {
  [Service.client]: ClientOp,
  [Service.control]: ControlOp,
  [Service.extended]: ExtendedOp,
  [Service.peer]: PeerOp,
};

type Target = { readonly path: Uint8Array } | null | undefined;

/**
 * Turns a path, given as one character per byte, into text. Spare slashes go, so that each path has one spelling. If it
 * is not UTF-8, its high bytes become lone surrogates, which the library accepts.
 */
export function pathText(byteString: string): string {
  if (!NEEDS_TIDYING.test(byteString)) return byteString.slice(0, MAX_PATH_BYTES + 1);
  const tidy = byteString
    .replace(/\/+/g, "/")
    .replace(/(?<=.)\/$/s, "")
    .slice(0, MAX_PATH_BYTES + 1);
  const bytes = Buffer.from(tidy, "latin1");
  if (isUtf8(bytes)) return bytes.toString();
  return tidy.replace(/[\x80-\xff]/g, (byte) => String.fromCharCode(0xdc00 + byte.charCodeAt(0)));
}

function pathsOf(targets: readonly Target[]): string[] {
  const paths: string[] = [];
  for (const target of targets) if (target) paths.push(pathText(toBuffer(target.path).toString("latin1")));
  return paths;
}

/** REMOVE_FILE becomes removeFile. */
export function camelCase(name: string | undefined): string {
  return (name ?? "unknown").toLowerCase().replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
}

function nameOf(names: Readonly<Record<string, number>> | undefined, value: number | undefined): string {
  return Object.keys(names ?? {}).find((name) => names?.[name] === value) ?? "unknown";
}

/** Without `withReads`, only the paths that it would change. */
export function describeClientCommand({ tree, openSession }: client.Command, withReads: boolean): Action {
  if (!tree) return { operation: openSession ? "openSession" : "closeSession", paths: [] };
  const { write, makeDirectory, removeFile, removeDirectory, condition } = tree;
  const operation = write ? "write" : makeDirectory ? "makeDirectory" : removeFile ? "removeFile" : "removeDirectory";
  return {
    operation,
    paths: pathsOf([write ?? makeDirectory ?? removeFile ?? removeDirectory, withReads ? condition : null]),
  };
}

function describeTransaction(transaction: extended.Transaction.$Properties, withReads: boolean): Action {
  const steps = (transaction.operations ?? []).filter((step) => withReads || isWrite(step));
  const conditions = withReads ? (transaction.conditions ?? []) : [];
  const operations = [
    ...steps.map(({ kind }) => camelCase(extended.Operation.Kind[kind])),
    ...conditions.map(() => "condition"),
  ];
  const paths = pathsOf([...steps, ...conditions]);
  // The library sends a single call as a transaction when it has options that service 1 lacks.
  if (steps.length === 1) return { operation: operations[0] as string, paths };
  return { operation: "transaction", paths, details: { operations } };
}

export function describeExtendedCommand(command: extended.Command | extended.CommandV3, withReads: boolean): Action {
  const { joinQueue, leaveQueue } = command as Partial<extended.CommandV3>;
  const place = joinQueue ?? leaveQueue;
  if (place) return { operation: joinQueue ? "joinQueue" : "leaveQueue", paths: pathsOf([place]) };
  if (command.transaction) return describeTransaction(command.transaction, withReads);
  if (isPresent(command, "grantLease")) {
    return { operation: "grantLease", paths: [], details: { ttlMs: toNumber(command.grantLease) } };
  }
  const operation = isPresent(command, "renewLease") ? "renewLease" : "revokeLease";
  return { operation, paths: [], details: { lease: toNumber(command[operation]) } };
}

function describeClientCall(opcode: number, body: Buffer): Partial<Action> | undefined {
  if (opcode === ClientOp.command) {
    const command = tryDecode(client.Command, body);
    return command && !command.advanceVersion ? describeClientCommand(command, true) : undefined;
  }
  if (opcode === ClientOp.query) {
    const { read, listDirectory, condition } = tryDecode(client.Query, body)?.tree ?? {};
    return { operation: listDirectory ? "list" : "read", paths: pathsOf([read ?? listDirectory, condition]) };
  }
  return opcode === ClientOp.setConfiguration ? describeMembershipChange(body, false) : undefined;
}

function describeServers(servers: readonly client.Server.$Properties[] | undefined): object[] | undefined {
  return servers?.slice(0, MAX_MEMBERS).map(({ serverId, addresses }) => ({
    id: toServerId(serverId),
    addresses: addresses.slice(0, MAX_ADDRESSES_LENGTH),
  }));
}

function describeMembershipChange(body: Buffer, setsObservers: boolean): Partial<Action> {
  const request = tryDecode(client.Configuration, body);
  const observers = setsObservers ? describeServers(request?.observers) : undefined;
  return { operation: "setMembership", details: { members: describeServers(request?.servers), observers } };
}

function describeExtendedCall(opcode: number, body: Buffer): Partial<Action> | undefined {
  if (opcode === ExtendedOp.setMembers) return describeMembershipChange(body, true);
  if (opcode === ExtendedOp.relocate)
    return { details: { members: describeServers(tryDecode(extended.Relocate, body)?.places) } };
  if (opcode === ExtendedOp.watch) return { paths: pathsOf([tryDecode(extended.Watch, body)]) };
  if (opcode === ExtendedOp.readTree) {
    const open = tryDecode(extended.TreeRequest, body)?.open;
    return { paths: pathsOf([open, ...(open?.conditions ?? [])]) };
  }
  if (opcode === ExtendedOp.command || opcode === ExtendedOp.commandV3) {
    const command =
      opcode === ExtendedOp.command ? tryDecode(extended.Command, body) : tryDecode(extended.CommandV3, body);
    return command && describeExtendedCommand(command, true);
  }
  if (opcode === ExtendedOp.query) {
    const transaction = tryDecode(extended.Transaction, body);
    return transaction && describeTransaction(transaction, true);
  }
  const transfer = opcode === ExtendedOp.transfer ? tryDecode(extended.Transfer, body) : undefined;
  return transfer && isPresent(transfer, "serverId") ? { details: { to: toServerId(transfer.serverId) } } : undefined;
}

function controlArgument(opcode: number, body: Buffer): string | undefined {
  if (opcode === ControlOp.snapshot) return nameOf(SnapshotCommand, tryDecode(control.SnapshotCommand, body)?.command);
  if (opcode === ControlOp.setInhibition) {
    const request = tryDecode(control.Inhibition, body);
    return request && isPresent(request, "nanoseconds") ? `${request.nanoseconds} ns` : "for ever";
  }
  const hasText = opcode === ControlOp.setLogFilename || opcode === ControlOp.setLogPolicy;
  return hasText ? tryDecode(control.Text, body)?.text.slice(0, MAX_TEXT_LENGTH) : undefined;
}

/** Works on any call, however malformed, as long as its body has not been dropped. */
export function describeCall({ service, opcode, body }: Call): Action {
  const plain = { operation: nameOf(OPCODES[service], opcode), paths: [] };
  if (service === Service.client) return { ...plain, ...describeClientCall(opcode, body) };
  if (service === Service.extended) return { ...plain, ...describeExtendedCall(opcode, body) };
  return service === Service.control ? { ...plain, details: { argument: controlArgument(opcode, body) } } : plain;
}
