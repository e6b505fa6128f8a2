// What a member's ZooKeeper port asks for by itself.
import type { znodes as wire } from "../../protocol/generated/messages.js";
import { toBuffer, toByteString } from "../../protocol/values.js";
import { Permission } from "../../protocol/zookeeper/codes.js";
import { Failure } from "../../tree/failure.js";
import { File } from "../../tree/file.js";
import { OWN_FILE } from "../../tree/nodes.js";
import { type Path, parsePath } from "../../tree/path.js";
import type { State } from "../state.js";
import { OPEN_ACL, packAcl } from "./acl.js";
import { packAttributes } from "./attributes.js";
import { atomically, fitsInTree, removeZnode } from "./edits.js";
import { childCountOf, findZnode, type Znode } from "./znode.js";

const READ_ONLY_ACL = packAcl([{ permissions: Permission.read, scheme: "world", id: "anyone" }]) as string;
/** The znodes that every ZooKeeper has, parents first. */
const SYSTEM_NODES = [
  { names: [], isParent: true, acl: OPEN_ACL },
  { names: ["zookeeper"], isParent: true, acl: OPEN_ACL },
  { names: ["zookeeper", "config"], isParent: false, acl: READ_ONLY_ACL },
  { names: ["zookeeper", "quota"], isParent: false, acl: OPEN_ACL },
] as const;
const BLANK = { hasNullData: false, isContainer: false, version: 0, aclVersion: 0, createdAt: 0, modifiedAt: 0 };

function addSystemNodes({ tree }: State, root: Path): Failure | undefined {
  let failure = tree.makeDirectory([...root, "zookeeper"]);
  for (const { names, isParent, acl } of SYSTEM_NODES) {
    const path = [...root, ...names, ...(isParent ? [OWN_FILE] : [])];
    const file = File.named(
      path.at(-1) as string,
      "",
      tree.revision,
      tree.revision,
      0,
      packAttributes({ ...BLANK, acl }),
    );
    failure ??= tree.put(path, undefined, file);
    if (isParent && !failure) tree.setBirths([...root, ...names], 0);
  }
  return failure;
}

export function reserve(state: State, { path: bytes }: wire.Reserve.$Properties): void {
  const { tree, znodes } = state;
  const root = parsePath(toBuffer(bytes));
  if (root instanceof Failure || tree.reservation.directory || !(tree.find(root) instanceof Failure)) return;
  if (!fitsInTree([...root, "zookeeper", "config"])) return;
  if (
    atomically(
      state,
      () => addSystemNodes(state, root),
      (failure) => !failure,
    )
  )
    return;
  tree.reservation.path = root;
  znodes.count = SYSTEM_NODES.length;
}

/** One that has never had a child is kept. */
export function isEmptiedContainer(node: Znode): boolean {
  return node.attributes.isContainer && node.directory !== undefined && childCountOf(node) === 0;
}

export function sweep(state: State, { containers }: wire.Sweep.$Properties): void {
  for (const { path, emptied } of containers ?? []) {
    const node = findZnode(state.tree, toByteString(path));
    if (node && isEmptiedContainer(node) && node.directory?.modified === emptied) removeZnode(state, node);
  }
}
