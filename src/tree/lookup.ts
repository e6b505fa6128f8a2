// Following a path down from the root.
import { type Failure, quote } from "./failure.js";
import type { Directory, Node } from "./nodes.js";
import { formatPath, type Path } from "./path.js";
import { fault } from "./refusals.js";

/** The deepest directory among the first `depth` names, and how deep it is. */
export function descend(root: Directory, path: Path, depth: number): [Directory, number] {
  let directory = root;
  for (let level = 0; level < depth; level++) {
    const child = directory.directories.get(path[level] as string);
    if (!child) return [directory, level];
    directory = child;
  }
  return [directory, depth];
}

/** The root counts as its own parent. */
export function parentOf(root: Directory, path: Path): Directory | Failure {
  if (path.length <= 1) return root;
  const [directory, depth] = descend(root, path, path.length - 1);
  if (depth === path.length - 1) return directory;
  const isFile = directory.files.has(path[depth] as string);
  const problem = `${isFile ? "is a file" : "does not exist"}, so it cannot hold ${quote(formatPath(path))}`;
  return fault(isFile ? "type" : "lookup", path, depth + 1, problem);
}

export function childOf(parent: Directory, path: Path): Node | undefined {
  const name = path.at(-1);
  return name === undefined ? parent : (parent.files.get(name) ?? parent.directories.get(name));
}
