// ZooKeeper's rules for each change. Clients depend on the order of the checks.
import {
  type AtVersion,
  type Create,
  isSequential,
  type SetAcl,
  type SetData,
  type Step,
} from "../../protocol/zookeeper/changes.js";
import { ANY_VERSION, Code, CreateMode, EventType, Op, Permission } from "../../protocol/zookeeper/codes.js";
import { MAX_MULTI_STEPS, MAX_MULTI_WORK_BYTES } from "../../protocol/zookeeper/limits.js";
import { Failure } from "../../tree/failure.js";
import type { State } from "../state.js";
import { isAllowed, type Logins, OPEN_ACL, settleAcl } from "./acl.js";
import { addZnode, atomically, fitsInTree, removeZnode, rewriteZnode } from "./edits.js";
import { isSystemPath, isValidPath, nameIn, parentPathOf, QUOTA_NODE, sequenceSuffix } from "./paths.js";
import { childCountOf, childOf, findZnode, statOf, type Znode, znodeOf } from "./znode.js";
import type { Result } from "./znodes.js";

const NAME_WORK_BYTES = 64;
const OK: Result = { code: Code.ok };
const NOT_TRIED: Result = { code: Code.notTried };
const NO_TTL: Result = { code: Code.unimplemented, why: "TTL nodes are not offered; use an ephemeral or a container" };
const NO_QUOTAS: Result = {
  code: Code.unimplemented,
  why: "quotas are not offered; maxTreeBytes limits all the znodes together",
};
const TOO_LONG: Result = { code: Code.badArguments, why: "a znode's path is too long or too deep for the tree" };
const TOO_MUCH: Result = { code: Code.badArguments, why: "a multi has too many steps, or would do too much; split it" };

function isOk({ code }: Result): boolean {
  return code === Code.ok;
}

function noRoom({ message }: Failure): Result {
  return { code: Code.systemError, why: message };
}

function mismatch(wanted: number, actual: number): Result | undefined {
  return wanted === ANY_VERSION || wanted === actual ? undefined : { code: Code.badVersion };
}

/** One change by one session. */
export class Steps {
  #workBytes = 0;
  #isInMulti = false;

  constructor(
    private readonly state: State,
    private readonly session: number,
    private readonly logins: Logins,
    /** Milliseconds since 1970. */
    private readonly time: number,
  ) {}

  run(step: Step): Result {
    switch (step.op) {
      case Op.setData:
        return this.#setData(step);
      case Op.delete:
        return this.#delete(step);
      case Op.check:
        return this.#check(step);
      case Op.setAcl:
        return this.#setAcl(step);
      default:
        return this.#create(step);
    }
  }

  /** All or nothing. */
  runMulti(steps: readonly Step[]): Result {
    this.#isInMulti = true;
    const results: Result[] = [];
    const runAll = (): Result => {
      for (const step of steps) {
        const isTooMuch = results.length === MAX_MULTI_STEPS || this.#workBytes > MAX_MULTI_WORK_BYTES;
        const result = isTooMuch ? TOO_MUCH : this.run(step);
        if (!isOk(result)) return result;
        results.push(result);
      }
      return OK;
    };
    const outcome = atomically(this.state, runAll, isOk);
    if (isOk(outcome)) return { ...OK, steps: results };
    const failedAt = results.length;
    return { ...outcome, steps: steps.map((_, at) => (at < failedAt ? OK : at === failedAt ? outcome : NOT_TRIED)) };
  }

  /** The znode, if it exists and the caller has this permission on it. */
  #open(path: string, permission: number): Znode | Result {
    const node = findZnode(this.state.tree, path);
    if (!node) return { code: Code.noNode };
    const { acl } = node.attributes;
    this.#workBytes +=
      NAME_WORK_BYTES * node.place.length + (acl === OPEN_ACL ? 0 : acl.length * (1 + this.logins().length));
    return isAllowed(acl, permission, this.logins) ? node : { code: Code.noAuth };
  }

  #create(step: Create): Result {
    const { op, mode, data } = step;
    if (mode < CreateMode.persistent || mode > CreateMode.sequentialWithTtl) return { code: Code.badArguments };
    if (op === Op.createTtl || mode > CreateMode.container) return NO_TTL;
    const parentPath = parentPathOf(step.path);
    if (parentPath === undefined) return { code: Code.badArguments };
    const acl = settleAcl(step.acl, this.logins);
    if (acl === undefined) return { code: Code.invalidAcl };
    const parent = this.#open(parentPath, Permission.create);
    if ("code" in parent) return parent;
    const births = parent.directory?.births ?? 0;
    const path = isSequential(step) ? step.path + sequenceSuffix(births) : step.path;
    if (!isValidPath(path)) return { code: Code.badArguments };
    const name = nameIn(path);
    if (path === "/" || childOf(parent, name)) return { code: Code.nodeExists };
    if (parent.file.lease) return { code: Code.noChildrenForEphemerals };
    if (parentPath === QUOTA_NODE) return NO_QUOTAS;
    const place = [...parent.place, name];
    if (!fitsInTree(place)) return TOO_LONG;

    const isEphemeral = mode === CreateMode.ephemeral || mode === CreateMode.ephemeralSequential;
    const attributes = {
      hasNullData: data === null,
      isContainer: mode === CreateMode.container,
      version: 0,
      aclVersion: 0,
      createdAt: this.time,
      modifiedAt: this.time,
      acl,
    };
    const add = (): Result => {
      const node = { contents: data ?? "", attributes, session: isEphemeral ? this.session : 0 };
      const file = addZnode(this.state, parent, name, node, births + 1);
      return file instanceof Failure
        ? noRoom(file)
        : { code: Code.ok, path, stat: statOf(znodeOf(place, file, undefined)) };
    };
    this.#workBytes += acl.length + (parent.directory ? 0 : parent.file.contents.length);
    return parent.directory || this.#isInMulti ? add() : atomically(this.state, add, isOk);
  }

  #delete({ path, version }: AtVersion): Result {
    const parentPath = parentPathOf(path);
    if (parentPath === undefined || isSystemPath(path)) return { code: Code.badArguments };
    const parent = this.#open(parentPath, Permission.delete);
    if ("code" in parent) return parent;
    const node = findZnode(this.state.tree, path);
    if (!node) return { code: Code.noNode };
    const refusal =
      mismatch(version, node.attributes.version) ?? (childCountOf(node) > 0 ? { code: Code.notEmpty } : undefined);
    if (!refusal) removeZnode(this.state, node);
    return refusal ?? OK;
  }

  #check({ path, version }: AtVersion): Result {
    const node = isValidPath(path) ? this.#open(path, Permission.read) : { code: Code.badArguments };
    return "code" in node ? node : (mismatch(version, node.attributes.version) ?? OK);
  }

  #setData({ path, data, version }: SetData): Result {
    const { tree, znodes } = this.state;
    const node = isValidPath(path) ? this.#open(path, Permission.write) : { code: Code.badArguments };
    if ("code" in node) return node;
    const { isContainer, aclVersion, createdAt, acl, version: oldVersion } = node.attributes;
    const refusal = mismatch(version, oldVersion);
    if (refusal) return refusal;
    const attributes = {
      hasNullData: data === null,
      isContainer,
      version: (oldVersion + 1) | 0,
      aclVersion,
      createdAt,
      modifiedAt: this.time,
      acl,
    };
    const file = rewriteZnode(tree, node, data ?? "", attributes, tree.revision);
    if (file instanceof Failure) return noRoom(file);
    znodes.news.push({ kind: "event", type: EventType.dataChanged, path, acl });
    return { code: Code.ok, stat: statOf({ place: node.place, file, directory: node.directory, attributes }) };
  }

  #setAcl(step: SetAcl): Result {
    if (!isValidPath(step.path)) return { code: Code.badArguments };
    const acl = settleAcl(step.acl, this.logins);
    const node = acl === undefined ? { code: Code.invalidAcl } : this.#open(step.path, Permission.admin);
    if ("code" in node) return node;
    const refusal = mismatch(step.version, node.attributes.aclVersion);
    if (refusal) return refusal;
    const attributes = { ...node.attributes, acl: acl as string, aclVersion: (node.attributes.aclVersion + 1) | 0 };
    const file = rewriteZnode(this.state.tree, node, node.file.contents, attributes, node.file.modified);
    return file instanceof Failure ? noRoom(file) : { code: Code.ok, stat: statOf({ ...node, file, attributes }) };
  }
}
