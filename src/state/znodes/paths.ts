// A znode's path, as ZooKeeper has it. Unlike our own paths, it is never tidied.
import { fromByteString } from "../../protocol/values.js";

export const SYSTEM_NODE = "/zookeeper";
export const CONFIG_NODE = "/zookeeper/config";
export const QUOTA_NODE = "/zookeeper/quota";

const BAD_NAME = /\/(\.\.?)?(\/|$)/;
const PLAIN = /^[ -~]*$/;
/** Invalid UTF-8 is decoded to a character that is left out here, as are those beyond 16 bits. */
const ALLOWED = /^[ -~\u00a0-\ud7ff\uf900-\uffef]*$/;

export function isValidPath(path: string): boolean {
  if (path === "/") return true;
  if (!path.startsWith("/") || BAD_NAME.test(path)) return false;
  return PLAIN.test(path) || ALLOWED.test(fromByteString(path).toString());
}

/** Undefined for a path that has no slash, or a null character. */
export function parentPathOf(path: string): string | undefined {
  const lastSlash = path.lastIndexOf("/");
  return lastSlash < 0 || path.includes("\0") ? undefined : path.slice(0, lastSlash) || "/";
}

export function nameIn(path: string): string {
  return path.slice(path.lastIndexOf("/") + 1);
}

export function isSystemPath(path: string): boolean {
  return path === "/" || path === SYSTEM_NODE || path === CONFIG_NODE || path === QUOTA_NODE;
}

/** The counter is an int32, and overflows as ZooKeeper's does. */
export function sequenceSuffix(births: number): string {
  const counter = births | 0;
  return counter < 0 ? `-${String(-counter).padStart(9, "0")}` : String(counter).padStart(10, "0");
}
