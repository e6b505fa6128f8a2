// How names, values and changes look in JSON, for `logcabin --json` and the gateway alike.
import { isUtf8 } from "node:buffer";
import { pathToBytes } from "../client/paths.js";
import type { Change, LeaseDetails, WatchEvent } from "../client/types.js";

/** Bytes in JSON: as text under `name` when they are UTF-8, and otherwise under `nameBase64`. */
export function jsonField(name: string, bytes: Buffer): Record<string, string> {
  return isUtf8(bytes) ? { [name]: bytes.toString() } : { [`${name}Base64`]: bytes.toString("base64") };
}

export function jsonPath(path: string): Record<string, string> {
  return jsonField("path", pathToBytes(path));
}

/** A name in a list: text, or `{ nameBase64 }`. */
export function nameJson(name: string): string | object {
  const field = jsonField("name", pathToBytes(name));
  return field.name ?? field;
}

/** A path in a list: text, or `{ pathBase64 }`. */
export function pathInList(path: string): string | object {
  const field = jsonPath(path);
  return field.path ?? field;
}

export function leaseJson(lease: LeaseDetails): object {
  const { id, ttlMs, remainingMs, files, label, owner, paths } = lease;
  return { id, ttlMs, remainingMs, files, label, owner, paths: paths.map(pathInList) };
}

function changeJson(change: Change): object {
  const contents = change.type === "write" && jsonField("contents", change.contents);
  return { type: change.type, ...jsonPath(change.path), ...contents };
}

export function eventJson({ revision, changes }: WatchEvent): object {
  return { revision, changes: changes.map(changeJson) };
}
