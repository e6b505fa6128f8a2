// Reading and changing the tree. Paths travel in transactions, since a proxy may rewrite those in a URL.

import { ApiError, type Call, fetchJson } from "./api.js";
import { type Bytes, fromJson, fromText, joinPath, parentOf, percentEncode } from "./bytes.js";
import type { Stat, UsageReport } from "./types.js";

export const PAGE_NAMES = 100;
const MAX_PREVIEW_BYTES = 2048;
/** Longer than most elections. */
const LEADER_PATIENCE_MS = 1500;

export interface Entry {
  /** A directory's ends in a slash. */
  readonly name: Bytes;
  readonly stat: Stat | undefined;
  /** Only of small files. */
  readonly contents: Bytes | undefined;
}

export interface FileNode {
  readonly type: "file";
  readonly stat: Stat;
  readonly contents: Bytes;
}

export interface DirectoryNode {
  readonly type: "directory";
  readonly stat: Stat;
  readonly entries: readonly Entry[];
  readonly more: boolean;
}

/** Nothing in it is older than `revision`, so a watch from there misses no change. */
export type TreeNode = (FileNode | DirectoryNode | { readonly type: "missing" }) & {
  readonly revision: number;
  /** No leader answered, so it is one member's copy. */
  readonly stale: boolean;
};

interface Reading {
  readonly signal: AbortSignal;
  readonly stale: boolean;
}

interface Result {
  readonly stat?: Stat;
  readonly contents?: string;
  readonly contentsBase64?: string;
  readonly names?: readonly (string | { nameBase64: string })[];
  readonly more?: boolean;
}

interface Answer {
  readonly revision: number;
  readonly results: readonly Result[];
}

function transact(
  transaction: object,
  { signal, stale, changes }: Partial<Reading> & Pick<Call, "changes">,
): Promise<Answer> {
  const url = `v1/transactions${stale ? "?stale" : ""}`;
  return fetchJson(url, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(transaction),
    signal,
    changes,
  });
}

function performOnAll(op: "stat" | "read", paths: readonly Bytes[], reading: Reading): Promise<Answer> {
  return transact({ operations: paths.map((path) => ({ op, pathBase64: btoa(path) })) }, reading);
}

async function list(
  path: Bytes,
  after: Bytes,
  limit: number,
  reading: Partial<Reading>,
): Promise<{ names: Bytes[]; more: boolean }> {
  const operations = [{ op: "list", pathBase64: btoa(path), afterBase64: btoa(after), limit }];
  const { names = [], more = false } = (await transact({ operations }, reading)).results[0] ?? {};
  return { names: names.map((name) => (typeof name === "string" ? fromText(name) : atob(name.nameBase64))), more };
}

/** The API pages from just after a name. This is a name so near before the given one that the page starts with it. */
function justBefore(name: Bytes): Bytes {
  const [, stem = "", last = "", slash = ""] = /^(.*)([^/])(\/?)$/s.exec(name) ?? [];
  return last && `${stem}${String.fromCharCode(Math.max(0, last.charCodeAt(0) - 1))}\xff\xff${slash}`;
}

/**
 * The `after` of the page that starts with this name, or else with one that begins so. Directories and files are in
 * order apart, so each kind is looked for.
 */
export async function findPage(path: Bytes, typed: Bytes, stale: boolean): Promise<Bytes | undefined> {
  const stem = typed.replace(/\/$/, "");
  const wanted = typed === stem ? [`${stem}/`, stem] : [typed];
  const found = await Promise.all(
    wanted.map(async (name) => (await list(path, justBefore(name), 1, { stale })).names[0]),
  );
  const exact = wanted.find((name, at) => found[at] === name);
  const name = exact ?? wanted.find((_, at) => found[at]?.startsWith(stem));
  return name && justBefore(name);
}

async function loadPage(path: Bytes, after: Bytes, reading: Reading): Promise<Omit<DirectoryNode, "stat">> {
  const { names, more } = await list(path, after, PAGE_NAMES, reading);
  const pathsOf = (some: readonly Bytes[]): Bytes[] => some.map((name) => joinPath(path, name));
  const stats = (await performOnAll("stat", pathsOf(names), reading)).results.map(({ stat }) => stat);
  const small = names.filter((_, at) => stats[at]?.type === "file" && stats[at].size <= MAX_PREVIEW_BYTES);
  // This fails if a file has gone meanwhile. That change brings another load.
  const previews = await performOnAll("read", pathsOf(small), reading).catch(() => undefined);
  const entries = names.map((name, at) => {
    const preview = previews?.results[small.indexOf(name)];
    return { name, stat: stats[at], contents: preview && fromJson(preview.contents, preview.contentsBase64) };
  });
  return { type: "directory", entries, more };
}

/** Falls back to a stale read when no leader answers. */
async function loadTop(path: Bytes, signal: AbortSignal): Promise<Answer & { readonly stale: boolean }> {
  const patience = AbortSignal.any([signal, AbortSignal.timeout(LEADER_PATIENCE_MS)]);
  try {
    return { ...(await performOnAll("stat", [path], { signal: patience, stale: false })), stale: false };
  } catch (error) {
    if (!patience.aborted && !(error instanceof ApiError && error.status === 503)) throw error;
    return { ...(await performOnAll("stat", [path], { signal, stale: true })), stale: true };
  }
}

export async function loadNode(path: Bytes, after: Bytes, signal: AbortSignal): Promise<TreeNode> {
  const { results, ...age } = await loadTop(path, signal);
  const reading = { signal, stale: age.stale };
  const stat = results[0]?.stat;
  if (!stat) return { type: "missing", ...age };
  try {
    if (stat.type === "directory") return { ...(await loadPage(path, after, reading)), stat, ...age };
    const [file] = (await performOnAll("read", [path], reading)).results;
    return { type: "file", stat: file?.stat ?? stat, contents: fromJson(file?.contents, file?.contentsBase64), ...age };
  } catch (error) {
    if (error instanceof ApiError && error.status === 404) return { type: "missing", ...age };
    throw error;
  }
}

/** Writes only if the file was last modified at that revision, or with 0, only if nothing is there. */
export async function writeFile(path: Bytes, contents: Bytes, modified: number): Promise<void> {
  const pathBase64 = btoa(path);
  const parents = modified === 0 ? [{ op: "makeDirectory", pathBase64: btoa(parentOf(path)) }] : [];
  const operations = [...parents, { op: "write", pathBase64, contentsBase64: btoa(contents) }];
  await transact({ conditions: [{ pathBase64, modified }], operations }, { changes: true });
}

export async function makeDirectory(path: Bytes): Promise<void> {
  await transact({ operations: [{ op: "makeDirectory", pathBase64: btoa(path) }] }, { changes: true });
}

export function loadUsage(path: Bytes, call: Call, stale = false): Promise<UsageReport> {
  return fetchJson(`v1/usage?path=${percentEncode(path)}&stale=${stale}`, call);
}

/** Removes a file only if it is as the user saw it, and a directory only if it has the same children. */
export async function remove(path: Bytes, { type, modified }: Stat): Promise<void> {
  const pathBase64 = btoa(path);
  const op = type === "file" ? "removeFile" : "removeDirectory";
  await transact({ conditions: [{ pathBase64, modified }], operations: [{ op, pathBase64 }] }, { changes: true });
}
