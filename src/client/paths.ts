import { Buffer, isUtf8 } from "node:buffer";
import { isUint8Array } from "node:util/types";
import { toBuffer } from "../protocol/values.js";
import { InvalidArgumentError } from "./errors.js";
import type { Contents, Path } from "./types.js";

const ESCAPE_BASE = 0xdc00;
/** With the `u` flag, these match only surrogates that are not half of a pair. */
const ESCAPED_BYTE = /([\udc80-\udcff])/u;
const LONE_SURROGATE = /[\ud800-\udfff]/u;
/** Needs no resolving: absolute, and with no name that starts with a dot. */
const PLAIN = /^(?:\/[^/.][^/]*)+$/;

/** In a sandbox such as Jest's, bytes may come from a realm that has another Uint8Array. */
function isBytes(value: unknown): value is Uint8Array {
  return value instanceof Uint8Array || isUint8Array(value);
}

export function pathToBytes(path: Path): Buffer {
  if (typeof path !== "string") {
    if (isBytes(path)) return toBuffer(path);
    throw new InvalidArgumentError(`a path must be a string or bytes, not ${typeof path}`);
  }
  if (!LONE_SURROGATE.test(path)) return Buffer.from(path);
  const parts = path.split(ESCAPED_BYTE).map((part, position) => {
    if (position % 2 === 1) return Buffer.of(part.charCodeAt(0) - ESCAPE_BASE);
    if (LONE_SURROGATE.test(part)) throw new InvalidArgumentError(`path ${JSON.stringify(path)} is not valid text`);
    return Buffer.from(part);
  });
  return Buffer.concat(parts);
}

export function pathToText(path: Uint8Array | null | undefined): string {
  const bytes = toBuffer(path);
  if (isUtf8(bytes)) return bytes.toString();
  const decodeName = (name: string): string => {
    const nameBytes = Buffer.from(name, "latin1");
    if (isUtf8(nameBytes)) return nameBytes.toString();
    return name.replace(/[\x80-\xff]/g, (byte) => String.fromCharCode(ESCAPE_BASE + byte.charCodeAt(0)));
  };
  return bytes.toString("latin1").split("/").map(decodeName).join("/");
}

/** The absolute path, with `.`, `..` and spare slashes resolved. Absolute bytes are left as they are. */
export function resolvePath(directory: string, path: Path): string {
  const text = typeof path === "string" ? path : pathToText(pathToBytes(path));
  if (typeof path === "string" ? PLAIN.test(text) : text.startsWith("/")) return text;
  const names: string[] = [];
  for (const name of (text.startsWith("/") ? text : `${directory}/${text}`).split("/")) {
    if (name === ".." && names.pop() === undefined) {
      throw new InvalidArgumentError(
        `path ${JSON.stringify(text)} climbs above the root, from ${JSON.stringify(directory)}`,
      );
    }
    if (name !== "" && name !== "." && name !== "..") names.push(name);
  }
  return `/${names.join("/")}`;
}

export function joinPath(directory: string, name: string): string {
  return directory.endsWith("/") ? directory + name : `${directory}/${name}`;
}

export function parentOf(path: string): string {
  return path.slice(0, path.lastIndexOf("/")) || "/";
}

export function contentsToBytes(contents: Contents): Uint8Array {
  if (typeof contents === "string") return Buffer.from(contents);
  if (isBytes(contents)) return contents;
  throw new InvalidArgumentError(`contents must be a string or bytes, not ${typeof contents}`);
}

/** An empty path means the working directory, but for a removal it is far more often an unset variable. */
export function refuseEmpty(path: Path): void {
  if (path?.length === 0)
    throw new InvalidArgumentError('the path is empty; write "." to remove the working directory');
}

/** As the servers write an absolute path: with no spare slash. */
export function canonicalPath(absolute: string): string {
  return absolute.replace(/\/+/g, "/").replace(/(?<=.)\/$/s, "");
}
