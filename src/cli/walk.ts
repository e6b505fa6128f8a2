import { LimitError, LookupError } from "../client/errors.js";
import { joinPath, pathToBytes } from "../client/paths.js";
import type { Tree } from "../client/tree.js";
import type { ReadOptions } from "../client/types.js";

const READ_AHEAD = 64;

export interface Visit {
  /** Absolute; a directory's ends in a slash. */
  readonly path: string;
  readonly name: string;
  /** 1 for a child of the directory that the walk began at. */
  readonly depth: number;
  readonly isLast: boolean;
}

/** Uses service 1, which a C++ cluster has too, unless the directory is too large for one reply. */
export async function* namesIn(tree: Tree, path: string, options: ReadOptions): AsyncGenerator<string, void> {
  // As bytes, because other clients can create names such as "..".
  const exact = pathToBytes(path.replace(/(?<=.)\/$/s, ""));
  const names = await tree.list(exact, options).catch((error: unknown) => {
    if (error instanceof LimitError) return tree.listAll(exact, options);
    throw error;
  });
  yield* names;
}

/** Everything below a directory, each directory just before its contents. What vanishes meanwhile is left out. */
export async function* walk(
  tree: Tree,
  directory: string,
  options: ReadOptions,
  maxDepth: number = Number.POSITIVE_INFINITY,
  depth = 1,
): AsyncGenerator<Visit, void> {
  const names = namesIn(tree, directory, options);
  const nextName = (): Promise<string | undefined> =>
    names.next().then(
      ({ value }) => value ?? undefined,
      (error: unknown) => (depth > 1 && error instanceof LookupError ? undefined : Promise.reject(error)),
    );
  for (let name = await nextName(); name !== undefined; ) {
    const following = await nextName();
    const path = joinPath(directory, name);
    yield { path, name, depth, isLast: following === undefined };
    if (name.endsWith("/") && depth < maxDepth) yield* walk(tree, path, options, maxDepth, depth + 1);
    name = following;
  }
}

/** Pairs each visit with what `read` gives for a file, several reads at a time. Files that vanish are left out. */
export async function* withContents<Value>(
  visits: AsyncIterable<Visit>,
  read: (path: Buffer) => Promise<Value>,
): AsyncGenerator<[Visit, Value | undefined], void> {
  const ahead: [Visit, Promise<Value> | undefined][] = [];
  async function* drain(keep: number): AsyncGenerator<[Visit, Value | undefined], void> {
    for (const [visit, reading] of ahead.splice(0, Math.max(0, ahead.length - keep))) {
      try {
        yield [visit, await reading];
      } catch (error) {
        if (!(error instanceof LookupError)) throw error;
      }
    }
  }
  for await (const visit of visits) {
    const reading = visit.name.endsWith("/") ? undefined : read(pathToBytes(visit.path));
    // Its failure is handled when its turn comes.
    reading?.catch(() => {});
    if (ahead.push([visit, reading]) >= 2 * READ_AHEAD) yield* drain(READ_AHEAD);
  }
  yield* drain(0);
}
