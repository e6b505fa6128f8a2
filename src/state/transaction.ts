import { client, extended } from "../protocol/generated/messages.js";
import {
  DEFAULT_PAGE_NAMES,
  KIB,
  MAX_PAGE_NAMES,
  MAX_PAYLOAD_BYTES,
  MAX_TRANSACTION_CHANGES,
  MAX_TRANSACTION_NAMES,
} from "../protocol/limits.js";
import { isWrite } from "../protocol/transactions.js";
import { EMPTY, encode, fromByteString, toBuffer, toByteString, toNumber } from "../protocol/values.js";
import { Failure, quote } from "../tree/failure.js";
import { File } from "../tree/file.js";
import { Directory, type Node } from "../tree/nodes.js";
import { countNewNames, formatPath, parsePath } from "../tree/path.js";
import type { Tree } from "../tree/tree.js";
import { encodeNames } from "./listings.js";
import { enqueue, predecessor } from "./lock-queues.js";
import { failedOutcome, leaseGone, NO_ROOM_FOR_REPLY } from "./outcomes.js";
import { BOUNDED_WORK_VERSION, type State } from "./state.js";

type Operation = extended.Operation.$Properties;
/** `namesBytes` is what a listing's names count toward the size of the reply. It is not sent. */
type Result = extended.Result.$Properties & { readonly namesBytes?: number };
const { Kind } = extended.Operation;

const MAX_PAGE_BYTES = 512 * KIB;
/** More than a result's tags, lengths and stat can take. */
const RESULT_OVERHEAD_BYTES = 64;
const NAMES_FIELD = 3;
const MORE = encode(extended.Result, { more: true });
const NONE: ReadonlySet<number> = new Set();

function checkCondition(tree: Tree, condition: extended.Condition.$Properties): Failure | undefined {
  const { CONTENTS, EXISTS } = extended.Condition.Kind;
  const path = parsePath(toBuffer(condition.path));
  if (condition.kind === CONTENTS) return tree.checkContents(path, toByteString(condition.contents));
  if (path instanceof Failure) return tree.countCondition(path.message);
  const node = tree.find(path);
  const expected = condition.kind === extended.Condition.Kind.ABSENT ? 0 : toNumber(condition.revision);
  const wantsAbsent = condition.kind !== EXISTS && expected === 0;
  if (node instanceof Failure) return tree.countCondition(wantsAbsent ? undefined : node.message);
  if (condition.kind === EXISTS || (!wantsAbsent && node.modified === expected)) return tree.countCondition(undefined);
  const problem = wantsAbsent ? "exists" : `was modified at revision ${node.modified}, not ${expected}`;
  return tree.countCondition(`${quote(formatPath(path))} ${problem}`);
}

function statOf(node: Node): extended.Stat.$Properties {
  const { created, modified } = node;
  if (node instanceof File) return { size: node.contents.length, created, modified, lease: node.lease };
  return { directory: true, size: node.childCount, created, modified };
}

function listPage(directory: Directory, { after, limit }: Operation): Result {
  const most = Math.min(limit || DEFAULT_PAGE_NAMES, MAX_PAGE_NAMES);
  const { encoded, count, nameBytes, more } = encodeNames(
    directory,
    NAMES_FIELD,
    toByteString(after),
    most,
    MAX_PAGE_BYTES,
  );
  return { $unknowns: more ? [encoded, MORE] : [encoded], namesBytes: nameBytes + 3 * count };
}

function perform(
  { tree, leases, time }: State,
  operation: Operation,
  owner: string,
  withParents: boolean,
  keepsLease: boolean,
): Result | Failure {
  const lease = toNumber(operation.lease);
  if (lease !== 0 && !leases.find(lease, owner, time)) return leaseGone(lease);
  const path = parsePath(toBuffer(operation.path));
  switch (operation.kind) {
    case Kind.READ: {
      const file = tree.read(path);
      return file instanceof File ? { stat: statOf(file), contents: fromByteString(file.contents) } : file;
    }
    case Kind.STAT: {
      const node = tree.find(path);
      if (node instanceof Failure) return node.kind === "lookup" ? {} : node;
      return { stat: statOf(node) };
    }
    case Kind.LIST: {
      const directory = tree.list(path);
      return directory instanceof Directory ? listPage(directory, operation) : directory;
    }
    case Kind.PREDECESSOR:
      return predecessor(tree, operation);
    case Kind.WRITE: {
      const failure = withParents && !(path instanceof Failure) ? tree.makeDirectory(path.slice(0, -1)) : undefined;
      return failure ?? tree.write(path, toByteString(operation.contents), lease, keepsLease) ?? {};
    }
    case Kind.MAKE_DIRECTORY:
      return tree.makeDirectory(path) ?? {};
    case Kind.REMOVE_FILE:
      return tree.removeFile(path) ?? {};
    case Kind.REMOVE_DIRECTORY:
      return tree.removeDirectory(path) ?? {};
    case Kind.ENQUEUE:
      return enqueue(tree, operation, lease);
  }
}

function resultBytes({ contents, namesBytes = 0, path }: Result): number {
  return (contents?.length ?? 0) + (path?.length ?? 0) + namesBytes + RESULT_OVERHEAD_BYTES;
}

export function checkNames({ conditions, operations }: extended.Transaction.$Properties): Failure | undefined {
  let names = 0;
  let previous: Uint8Array = EMPTY;
  for (const { path } of [...(conditions ?? []), ...(operations ?? [])]) {
    names += countNewNames(path, previous);
    previous = path;
  }
  if (names <= MAX_TRANSACTION_NAMES) return undefined;
  const problem = `a transaction's paths may have ${MAX_TRANSACTION_NAMES} names beyond those shared with the path before`;
  return new Failure("limit", `${problem}, and these have ${names}; split it`);
}

/** The encoded outcome of the first condition that does not hold. */
export function checkConditions(
  tree: Tree,
  conditions: extended.Transaction.$Properties["conditions"],
): Buffer | undefined {
  for (const [failedCondition, condition] of (conditions ?? []).entries()) {
    const failure = checkCondition(tree, condition);
    if (failure) return failedOutcome(failure, { revision: tree.revision, failedCondition });
  }
  return undefined;
}

/** All or nothing at the tree's revision. `canKeep` says whether a reply of that size can be remembered. */
export function runTransaction(
  state: State,
  transaction: extended.Transaction.$Properties,
  owner: string,
  canKeep: (replyBytes: number) => boolean,
  withParents: ReadonlySet<number> = NONE,
  withoutLease: ReadonlySet<number> = NONE,
): Buffer {
  const { tree } = state;
  const { revision } = tree;
  const operations = transaction.operations ?? [];
  const tooDeep = state.version >= BOUNDED_WORK_VERSION && checkNames(transaction);
  if (tooDeep) return failedOutcome(tooDeep, { revision });
  const unmet = checkConditions(tree, transaction.conditions);
  if (unmet) return unmet;

  const before = operations.some(isWrite) ? tree.savepoint() : undefined;
  const abort = (failure: Failure, failedOperation?: number): Buffer => {
    before?.rollBack();
    return failedOutcome(failure, { revision, failedOperation });
  };
  const results: Result[] = [];
  let bytes = RESULT_OVERHEAD_BYTES;
  for (const operation of operations) {
    const result = perform(state, operation, owner, withParents.has(results.length), !withoutLease.has(results.length));
    if (result instanceof Failure) return abort(result, results.length);
    if (tree.changes.length > MAX_TRANSACTION_CHANGES) {
      const problem = `a transaction may change ${MAX_TRANSACTION_CHANGES} paths, new directories included; split it`;
      return abort(new Failure("limit", problem), results.length);
    }
    bytes += resultBytes(result);
    if (bytes > MAX_PAYLOAD_BYTES) {
      const problem = `the results pass the limit of ${MAX_PAYLOAD_BYTES} bytes for one reply; read less at a time`;
      return abort(new Failure("limit", problem), results.length);
    }
    results.push(result);
  }
  const reply = encode(extended.Outcome, { status: client.Status.OK, revision, results });
  if (!canKeep(reply.length)) return abort(NO_ROOM_FOR_REPLY);
  before?.release();
  return reply;
}
