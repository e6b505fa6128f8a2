// Says what a request asks for, without any of the values in it.
import { isUtf8 } from "node:buffer";
import { client, control, extended } from "../../protocol/generated/messages.js";
import { MAX_ADDRESSES_LENGTH, MAX_MEMBERS, MAX_PATH_BYTES } from "../../protocol/limits.js";
import { ClientOp, ControlOp, ExtendedOp, PeerOp, Service, SnapshotCommand } from "../../protocol/services.js";
import { isPresent, toBuffer, toServerId, tryDecode } from "../../protocol/values.js";
import type { Call } from "../../rpc/caller.js";
import { FORMATS, tryDecodeCommand } from "../../state/commands/dispatch.js";
import type { AuditLine } from "../../state/commands/row.js";
import { describeTransaction } from "../../state/transaction-shape.js";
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

function nameOf(names: Readonly<Record<string, number>> | undefined, value: number | undefined): string {
  return Object.keys(names ?? {}).find((name) => names?.[name] === value) ?? "unknown";
}

export function toAction({ operation, targets, details }: AuditLine): Action {
  return { operation, paths: pathsOf(targets), details };
}

function describeClientCall(opcode: number, body: Buffer): Partial<Action> | undefined {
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
  if (opcode === ExtendedOp.query) {
    const transaction = tryDecode(extended.Transaction, body);
    return transaction && toAction(describeTransaction(transaction, true));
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
  const format = FORMATS.find((each) => each.service === service && each.opcode === opcode);
  const command = format && tryDecodeCommand(format, body);
  if (command) return toAction(command.row.audit(command.body, true));
  if (service === Service.client) return { ...plain, ...describeClientCall(opcode, body) };
  if (service === Service.extended) return { ...plain, ...describeExtendedCall(opcode, body) };
  return service === Service.control ? { ...plain, details: { argument: controlArgument(opcode, body) } } : plain;
}
