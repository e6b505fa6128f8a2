// Finding and reading znodes. One that has never had a child is a file. Any other is a directory, with its data in OWN_FILE.
import type { Stat } from "../../protocol/zookeeper/records.js";
import type { File } from "../../tree/file.js";
import { type Directory, OWN_FILE } from "../../tree/nodes.js";
import type { Path } from "../../tree/path.js";
import type { Tree } from "../../tree/tree.js";
import { type Attributes, unpackAttributes } from "./attributes.js";

/** It shows the tree as it is now, so it must not be kept across a change. */
export interface Znode {
  /** In the tree. */
  readonly place: Path;
  readonly file: File;
  readonly directory: Directory | undefined;
  readonly attributes: Attributes;
}

export function znodeOf(place: Path, file: File, directory: Directory | undefined): Znode {
  return { place, file, directory, attributes: unpackAttributes(file.attributes) };
}

export function childOf({ place, directory }: Pick<Znode, "place" | "directory">, name: string): Znode | undefined {
  if (!directory || name === OWN_FILE) return undefined;
  const child = directory.directories.get(name);
  const file = child ? child.files.get(OWN_FILE) : directory.files.get(name);
  return file && znodeOf([...place, name], file, child);
}

/** A malformed path finds nothing, except that an empty one finds the root. */
export function findZnode({ reservation }: Tree, path: string): Znode | undefined {
  let directory = reservation.directory;
  if (!directory) return undefined;
  if (path === "/" || path === "") return znodeOf(reservation.path, directory.files.get(OWN_FILE) as File, directory);
  if (!path.startsWith("/")) return undefined;
  const place = [...reservation.path];
  let start = 1;
  for (let end = path.indexOf("/", start); end >= 0 && directory; end = path.indexOf("/", start)) {
    const name = path.slice(start, end);
    place.push(name);
    directory = directory.directories.get(name);
    start = end + 1;
  }
  return childOf({ place, directory }, path.slice(start));
}

export function childCountOf({ directory }: Pick<Znode, "directory">): number {
  return directory ? directory.childCount - 1 : 0;
}

export function dataOf({ file, attributes }: Znode): string | null {
  return attributes.hasNullData ? null : file.contents;
}

export function statOf(node: Znode): Stat {
  const { file, directory, attributes } = node;
  const numChildren = childCountOf(node);
  return {
    czxid: file.created,
    mzxid: file.modified,
    ctime: attributes.createdAt,
    mtime: attributes.modifiedAt,
    version: attributes.version,
    // Creations and deletions together.
    cversion: (2 * (directory?.births ?? 0) - numChildren) | 0,
    aversion: attributes.aclVersion,
    ephemeralOwner: file.lease,
    dataLength: file.contents.length,
    numChildren,
    pzxid: directory ? directory.modified : file.created,
  };
}

export function* childNamesOf({ directory }: Znode): Generator<string, void> {
  if (!directory) return;
  yield* directory.directories.keys();
  for (const [name] of directory.files.names("")) if (name !== OWN_FILE) yield name;
}

/** Its work follows the number of directories, not of files. */
export function descendantCountOf({ directory }: Pick<Znode, "directory">): number {
  let count = childCountOf({ directory });
  for (const child of directory?.directories.values() ?? []) count += descendantCountOf({ directory: child });
  return count;
}
