// Takes in znodes from another ensemble, as they were there. It replaces nothing, so it is safe to repeat.
import type { znodes as wire } from "../../protocol/generated/messages.js";
import { isPresent, toBuffer, toByteString } from "../../protocol/values.js";
import { JuteReader } from "../../protocol/zookeeper/jute.js";
import { MAX_IMPORTED_NODES } from "../../protocol/zookeeper/limits.js";
import { type AclEntry, readAcl } from "../../protocol/zookeeper/records.js";
import { Failure, quote } from "../../tree/failure.js";
import type { Sender } from "../commands/row.js";
import { outcomeOf } from "../outcomes.js";
import type { State } from "../state.js";
import { isEnforceable, packAcl } from "./acl.js";
import { type Attributes, packAttributes } from "./attributes.js";
import { addZnode, atomically, fitsInTree, rewriteZnode } from "./edits.js";
import { isValidPath, nameIn, parentPathOf, QUOTA_NODE } from "./paths.js";
import { findZnode, type Znode } from "./znode.js";

type Node = wire.Import.Node.$Properties;

const NO_ZNODES = new Failure(
  "lookup",
  "this cluster has no znodes yet; set zookeeperAddress on its servers, and restart them",
);

/** Why this ACL would not mean here what it did there, if it would not. */
export function problemWithAcl(acl: readonly AclEntry[], hasCertificates: boolean): string | undefined {
  const foreign = acl.find((entry) => !isEnforceable(entry) || (entry.scheme === "x509" && !hasCertificates));
  if (foreign)
    return `its ACL has ${quote(`${foreign.scheme}:${foreign.id}`)}, which this cluster cannot enforce; change it with setAcl`;
  return acl.length === 0 || packAcl(acl) === undefined
    ? "its ACL is empty or too large; change it with setAcl"
    : undefined;
}

export function problemWithPath(path: string): string | undefined {
  if (!isValidPath(path)) return "ZooKeeper's clients cannot make such a name; remove it";
  return parentPathOf(path) === QUOTA_NODE ? "quotas are not offered; remove it with delquota" : undefined;
}

function aclIn({ acl }: Node): AclEntry[] {
  try {
    return readAcl(new JuteReader(toBuffer(acl)));
  } catch {
    return [];
  }
}

/** The root is always there, so it is taken over unless somebody has set it. */
function settle(
  { tree }: State,
  path: string,
  old: Znode,
  contents: string,
  attributes: Attributes,
): string | undefined {
  if (old.file.contents === contents && old.file.attributes === packAttributes(attributes) && !old.file.lease)
    return undefined;
  if (path !== "/" || old.attributes.version !== 0 || old.attributes.aclVersion !== 0)
    return "another znode is there already, or this one has changed since it was copied; if the ensemble's is the one to keep, remove this with a ZooKeeper client, or import into a new cluster";
  const file = rewriteZnode(tree, old, contents, attributes, tree.revision);
  return file instanceof Failure ? file.message : undefined;
}

function add(state: State, path: string, contents: string, attributes: Attributes): string | undefined {
  const parent = findZnode(state.tree, parentPathOf(path) ?? "/");
  if (!parent || parent.file.lease) return "its parent is missing or ephemeral";
  if (!fitsInTree([...parent.place, nameIn(path)])) return "its path is too long or too deep for the tree";
  // Its birth is in the count that came with its parent.
  const births = parent.directory?.births ?? 1;
  const file = addZnode(state, parent, nameIn(path), { contents, attributes, session: 0 }, births);
  return file instanceof Failure ? file.message : undefined;
}

function raiseBirths({ tree }: State, path: string, births: number): string | undefined {
  const { place, file, directory } = findZnode(tree, path) as Znode;
  if (births <= (directory?.births ?? 0) || file.lease) return undefined;
  const failure = directory ? undefined : tree.branch(place, file);
  if (!failure) tree.setBirths(place, births);
  return failure?.message;
}

function importNode(state: State, node: Node, hasCertificates: boolean): string | undefined {
  const [path, contents, acl] = [toByteString(node.path), toByteString(node.data), aclIn(node)];
  const problem = problemWithPath(path) ?? problemWithAcl(acl, hasCertificates);
  if (problem) return problem;
  const { version, aclVersion, createdAt, modifiedAt } = node;
  const attributes = {
    hasNullData: !isPresent(node, "data"),
    isContainer: false,
    version,
    aclVersion,
    createdAt,
    modifiedAt,
    acl: packAcl(acl) as string,
  };
  const old = findZnode(state.tree, path);
  if (old && node.isAncestor) return raiseBirths(state, path, node.births);
  return (
    (old ? settle(state, path, old, contents, attributes) : add(state, path, contents, attributes)) ??
    raiseBirths(state, path, node.births)
  );
}

export function checkImportSize({ nodes }: wire.Import.$Properties): Failure | undefined {
  return (nodes?.length ?? 0) > MAX_IMPORTED_NODES
    ? new Failure("limit", `one command may import ${MAX_IMPORTED_NODES} znodes`)
    : undefined;
}

export function importZnodes(state: State, { nodes }: wire.Import.$Properties, { owner }: Sender): Buffer {
  const importAll = (): Failure | undefined => {
    for (const node of nodes ?? []) {
      const problem = importNode(state, node, owner !== "");
      if (problem) return new Failure("invalid", `cannot copy ${quote(toByteString(node.path))}: ${problem}`);
    }
    return undefined;
  };
  const failure = state.tree.reservation.directory ? atomically(state, importAll, (problem) => !problem) : NO_ZNODES;
  return outcomeOf(state.tree, failure ?? []);
}
