// Transactions between the library's form and the wire's.

import { extended } from "../../protocol/generated/messages.js";
import { MAX_PAGE_NAMES, MAX_PATH_BYTES } from "../../protocol/limits.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { isWrite } from "../../protocol/transactions.js";
import { encode, toBuffer, toNumber } from "../../protocol/values.js";
import { wholeNumber } from "../arguments.js";
import type { Channel } from "../cluster/channel.js";
import type { RequestKind } from "../cluster/request.js";
import { IN_OUTCOME } from "../cluster/revisions.js";
import { InvalidArgumentError } from "../errors.js";
import { checkPart } from "../options.js";
import { contentsToBytes, pathToBytes, pathToText, refuseEmpty, resolvePath } from "../paths.js";
import { failureBytes } from "../sessions/numbering.js";
import { decodeOutcome } from "../sessions/replies.js";
import type { CommandEncoder, CommandOptions, Session } from "../sessions/session.js";
import type {
  Condition,
  LeaseReference,
  Operation,
  OperationResult,
  Stat,
  Transaction,
  TreeOptions,
} from "../types.js";

const QUERY: RequestKind = {
  service: Service.extended,
  opcode: ExtendedOp.query,
  writes: false,
  findRevision: IN_OUTCOME,
};
const COMMAND: RequestKind = {
  service: Service.extended,
  opcode: ExtendedOp.command,
  writes: true,
  findRevision: IN_OUTCOME,
};
const COMMAND_V3: RequestKind = { ...COMMAND, opcode: ExtendedOp.commandV3 };
const ENVELOPE: RequestKind = { ...COMMAND, opcode: ExtendedOp.envelope };

const { Kind } = extended.Operation;
const OPERATION_KINDS: ReadonlyMap<Operation["op"], extended.Operation.Kind> = new Map([
  ["read", Kind.READ],
  ["stat", Kind.STAT],
  ["list", Kind.LIST],
  ["write", Kind.WRITE],
  ["makeDirectory", Kind.MAKE_DIRECTORY],
  ["removeFile", Kind.REMOVE_FILE],
  ["removeDirectory", Kind.REMOVE_DIRECTORY],
]);

/** Ignoring a misspelt key could drop the conditions that guard a write. */
export function checkTransaction(body: Transaction): void {
  const { conditions = [], operations = [], ...unknown } = body ?? {};
  const [stray] = Object.keys(unknown);
  if (stray)
    throw new InvalidArgumentError(`a transaction has conditions and operations, and no ${JSON.stringify(stray)}`);
  if (!body || !Array.isArray(conditions) || !Array.isArray(operations)) {
    throw new InvalidArgumentError("a transaction is an object with an array of conditions and an array of operations");
  }
}

export function conditionsOf({ condition, conditions }: TreeOptions): readonly Condition[] {
  return condition === undefined || condition === null ? (conditions ?? []) : [condition, ...(conditions ?? [])];
}

export function encodeCondition(directory: string, condition: Condition): extended.Condition.$Properties {
  checkPart(condition, "condition");
  const { CONTENTS, EXISTS, ABSENT, MODIFIED } = extended.Condition.Kind;
  const path = pathToBytes(resolvePath(directory, condition.path));
  if (["contents", "exists", "modified"].filter((test) => test in condition).length === 1) {
    if ("contents" in condition) return { kind: CONTENTS, path, contents: contentsToBytes(condition.contents) };
    if ("modified" in condition) return { kind: MODIFIED, path, revision: wholeNumber(condition.modified, "modified") };
    if (typeof condition.exists === "boolean") return { kind: condition.exists ? EXISTS : ABSENT, path };
  }
  throw new InvalidArgumentError("a condition needs a path and exactly one of contents, exists and modified");
}

export function leaseIdOf(lease: LeaseReference): number {
  return wholeNumber(typeof lease === "object" ? lease?.id : lease, "lease");
}

export function encodeOperation(directory: string, operation: Operation): extended.Operation.$Properties {
  const kind = OPERATION_KINDS.get(operation?.op);
  if (!kind) {
    const known = [...OPERATION_KINDS.keys()].join(", ");
    throw new InvalidArgumentError(`op must be one of ${known}, not ${JSON.stringify(operation?.op)}`);
  }
  checkPart(operation, operation.op === "list" || operation.op === "write" ? `${operation.op}Operation` : "operation");
  const path = pathToBytes(resolvePath(directory, operation.path));
  if (operation.op === "removeDirectory") refuseEmpty(operation.path);
  if (operation.op === "list") {
    const limit = Math.min(wholeNumber(operation.limit ?? 0, "limit"), MAX_PAGE_NAMES);
    return { kind, path, after: pathToBytes(operation.after ?? ""), limit };
  }
  if (operation.op !== "write") return { kind, path };
  const lease = operation.lease === undefined ? undefined : leaseIdOf(operation.lease);
  if (operation.noLease && lease !== undefined) {
    throw new InvalidArgumentError(`the write of ${JSON.stringify(pathToText(path))} has lease and noLease; give one`);
  }
  // The servers take 0 for none, so a file that was meant to expire would stay, and one meant to stay would keep its lease.
  if (lease === 0) {
    throw new InvalidArgumentError(
      `the lease for ${JSON.stringify(pathToText(path))} is 0, which is no lease's id; give one that was granted, or leave lease out`,
    );
  }
  return { kind, path, contents: contentsToBytes(operation.contents), lease };
}

function decodeStat({ directory, size, created, modified, lease }: extended.Stat.$Properties): Stat {
  return {
    type: directory ? "directory" : "file",
    size: toNumber(size),
    created: toNumber(created),
    modified: toNumber(modified),
    lease: toNumber(lease) || undefined,
  };
}

export function decodeResult(op: Operation["op"] | undefined, result: extended.Result.$Properties): OperationResult {
  if (op === "list") return { names: (result.names ?? []).map(pathToText), more: result.more ?? false };
  if (!result.stat) return {};
  const stat = decodeStat(result.stat);
  return op === "read" ? { contents: Buffer.from(toBuffer(result.contents)), stat } : { stat };
}

export function runCommand(
  session: Session,
  command: Omit<extended.Command.$Properties, "exactlyOnce">,
  options: CommandOptions,
): Promise<extended.Outcome> {
  return session.run(
    COMMAND,
    (exactlyOnce) => encode(extended.Command, { ...command, exactlyOnce }),
    decodeOutcome,
    options,
  );
}

/** Fails with an `UnsupportedError` until every member supports state machine version 3. */
export function runCommandV3(
  session: Session,
  command: Omit<extended.CommandV3.$Properties, "exactlyOnce">,
  options: CommandOptions,
): Promise<extended.Outcome> {
  const place = command.joinQueue ?? command.leaveQueue;
  const bound = place ? failureBytes(MAX_PATH_BYTES, false) : failureBytesOf(command.transaction ?? {});
  const encodeWith: CommandEncoder = (exactlyOnce) => encode(extended.CommandV3, { ...command, exactlyOnce });
  return session.run(COMMAND_V3, encodeWith, decodeOutcome, { ...options, failureBytes: bound });
}

/**
 * Sends a kind of command that no older format has. It fails with an `UnsupportedError` until every member supports it.
 * If the reply may quote a path, set `failureBytes` in the options.
 */
export function runEnvelope(
  session: Session,
  envelope: Pick<extended.Envelope.$Properties, "kind" | "body" | "version">,
  options: CommandOptions,
): Promise<extended.Outcome> {
  return session.run(
    ENVELOPE,
    (exactlyOnce) => encode(extended.Envelope, { ...envelope, exactlyOnce }),
    decodeOutcome,
    options,
  );
}

export function failureBytesOf(transaction: extended.Transaction.$Properties): number {
  const conditions = transaction.conditions ?? [];
  const targets = [...conditions, ...(transaction.operations ?? [])];
  const longestPath = targets.reduce((most, { path }) => Math.max(most, path.length), 0);
  return failureBytes(
    longestPath,
    conditions.some(({ contents }) => contents),
  );
}

/** One that only reads goes to `reader`, and through a read barrier instead of the log. */
export function runTransaction(
  session: Session,
  transaction: extended.Transaction.$Properties,
  options: CommandOptions,
  reader: Channel = session.channel,
): Promise<extended.Outcome> {
  if (!transaction.operations?.some(isWrite)) {
    return reader.call(QUERY, encode(extended.Transaction, transaction), decodeOutcome, options);
  }
  return runCommand(session, { transaction }, { ...options, failureBytes: failureBytesOf(transaction) });
}
