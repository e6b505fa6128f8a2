import { MAX_PATH_BYTES, MAX_PATH_DEPTH } from "../protocol/limits.js";
import { Failure, quote } from "./failure.js";

/** The names from the root down, each a string of one character per byte. */
export type Path = readonly string[];

const SLASH = 0x2f;

function refuse(kind: "invalid" | "limit", bytes: Buffer, problem: string): Failure {
  return new Failure(kind, `path ${quote(bytes.toString("latin1"))} ${problem}`);
}

export function parsePath(bytes: Buffer): Path | Failure {
  if (bytes[0] !== SLASH) return refuse("invalid", bytes, "does not start with a slash");
  if (bytes.length > MAX_PATH_BYTES)
    return refuse("limit", bytes, `is longer than the limit of ${MAX_PATH_BYTES} bytes`);
  const names: string[] = [];
  for (let start = 1, end = 1; end <= bytes.length; end++) {
    if (end < bytes.length && bytes[end] !== SLASH) continue;
    // Copied from the bytes, because a slice of a longer string compares slowly and keeps that string alive.
    if (end > start) names.push(bytes.toString("latin1", start, end));
    start = end + 1;
  }
  return names.length > MAX_PATH_DEPTH
    ? refuse("limit", bytes, `is deeper than the limit of ${MAX_PATH_DEPTH} names`)
    : names;
}

/** How many names a path has after those that it shares with another, at a fraction of the cost of parsing it. */
export function countNewNames(bytes: Uint8Array, other: Uint8Array): number {
  let at = 1;
  while (at < bytes.length && bytes[at] === other[at]) at++;
  let count = at < bytes.length && bytes[at - 1] !== SLASH && bytes[at] !== SLASH ? 1 : 0;
  for (; at < bytes.length; at++) if (bytes[at - 1] === SLASH && bytes[at] !== SLASH) count++;
  return count;
}

/** The canonical text of the first `depth` names. */
export function formatPath(path: Path, depth: number = path.length): string {
  if (depth === 1) return `/${path[0]}`;
  return `/${(depth === path.length ? path : path.slice(0, depth)).join("/")}`;
}

/** The inverse of `formatPath`. */
export function splitPath(text: string): Path {
  return text === "/" ? [] : text.slice(1).split("/");
}

/** Every canonical path below a directory is at least the first of these, and less than the second. */
export function rangeBelow(directory: string): [string, string] {
  const stem = directory === "/" ? "" : directory;
  return [`${stem}/`, `${stem}0`];
}

/** Whether one canonical path is the other or lies below it. */
export function isWithin(path: string, directory: string): boolean {
  if (directory === "/") return true;
  return (
    (path.length === directory.length || path.charCodeAt(directory.length) === SLASH) && path.startsWith(directory)
  );
}
