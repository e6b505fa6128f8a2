// Changing znodes in the tree, once the change has been judged. Each tells the watches.
import { MAX_PATH_BYTES, MAX_PATH_DEPTH } from "../../protocol/limits.js";
import { EventType } from "../../protocol/zookeeper/codes.js";
import type { Failure } from "../../tree/failure.js";
import { File } from "../../tree/file.js";
import { OWN_FILE } from "../../tree/nodes.js";
import { formatPath, type Path } from "../../tree/path.js";
import type { Tree } from "../../tree/tree.js";
import type { State } from "../state.js";
import { type Attributes, packAttributes } from "./attributes.js";
import { findZnode, type Znode } from "./znode.js";

/** Each znode keeps room in its path for its own file, which it needs once it has a child. */
export function fitsInTree(place: Path): boolean {
  return place.length < MAX_PATH_DEPTH && formatPath(place).length + 1 + OWN_FILE.length <= MAX_PATH_BYTES;
}

/** The path of the znode that is at this place in the tree. */
export function znodePathOf({ reservation }: Tree, place: Path): string {
  return formatPath(place.slice(reservation.path.length));
}

/** Undoes all that `work` did, unless `isDone` holds for its result. */
export function atomically<Result>(state: State, work: () => Result, isDone: (result: Result) => boolean): Result {
  const { tree, znodes } = state;
  const [savepoint, changes, count, newsCount] = [
    tree.savepoint(),
    [...tree.changes],
    znodes.count,
    znodes.news.length,
  ];
  const result = work();
  if (isDone(result)) {
    savepoint.release();
    return result;
  }
  savepoint.rollBack();
  tree.changes = changes;
  znodes.count = count;
  znodes.news.length = newsCount;
  return result;
}

/**
 * Adds a child, and sets its parent's count of births. If the parent had none before, it stays a directory even when this fails, so
 * that needs `atomically`.
 */
export function addZnode(
  { tree, znodes }: State,
  parent: Znode,
  name: string,
  node: { readonly contents: string; readonly attributes: Attributes; readonly session: number },
  births: number,
): File | Failure {
  const { revision } = tree;
  const place = [...parent.place, name];
  const file = File.named(name, node.contents, revision, revision, node.session, packAttributes(node.attributes));
  const failure =
    (parent.directory ? undefined : tree.branch(parent.place, parent.file)) ?? tree.put(place, undefined, file);
  if (failure) return failure;
  tree.setBirths(parent.place, births);
  znodes.count++;
  znodes.news.push({
    kind: "event",
    type: EventType.created,
    path: znodePathOf(tree, place),
    acl: node.attributes.acl,
  });
  return file;
}

/** It fires no watch, since a new ACL fires none. */
export function rewriteZnode(
  tree: Tree,
  { place, file: old, directory }: Znode,
  contents: string,
  attributes: Attributes,
  modified: number,
): File | Failure {
  const path = directory ? [...place, OWN_FILE] : place;
  const file = File.named(
    path.at(-1) as string,
    contents,
    old.created,
    modified,
    old.lease,
    packAttributes(attributes),
  );
  return tree.put(path, old, file) ?? file;
}

/** It must have no children. */
export function removeZnode({ tree, znodes }: State, { place, file, directory, attributes }: Znode): void {
  tree.unlink(place, directory ?? file);
  znodes.count--;
  znodes.news.push({ kind: "event", type: EventType.deleted, path: znodePathOf(tree, place), acl: attributes.acl });
}

export function removeEphemeral(state: State, place: Path): void {
  removeZnode(state, findZnode(state.tree, znodePathOf(state.tree, place)) as Znode);
}
