// What each certificate may do. With TLS off there is no identity, and everything is allowed.
import { toBuffer } from "../../protocol/values.js";
import type { Identity, Role } from "../../rpc/identity.js";
import { Failure, quote } from "../../tree/failure.js";
import { formatPath, isWithin, parsePath } from "../../tree/path.js";

export type Right = "connect" | "read" | "write" | "administer" | "replicate";

const HOLDERS: Readonly<Record<Right, readonly Role[]>> = {
  connect: ["peer", "admin", "read-write", "read-only"],
  read: ["admin", "read-write", "read-only"],
  write: ["admin", "read-write"],
  administer: ["admin"],
  replicate: ["peer"],
};

/** Both checks return why the request is denied, or undefined when it is allowed. */
export function checkRole(identity: Identity | undefined, right: Right): string | undefined {
  if (!identity || HOLDERS[right].includes(identity.role)) return undefined;
  return `this certificate has the role ${identity.role}, and the request needs ${HOLDERS[right].join(" or ")}`;
}

function canonical(bytes: Buffer): string | undefined {
  const path = parsePath(bytes);
  return path instanceof Failure ? undefined : formatPath(path);
}

export function checkPaths(
  identity: Identity | undefined,
  targets: () => readonly ({ readonly path: Uint8Array } | null | undefined)[],
): string | undefined {
  if (!identity || identity.subtrees.length === 0) return undefined;
  const subtrees = identity.subtrees.flatMap((subtree) => canonical(subtree) ?? []);
  for (const target of targets()) {
    // A malformed path is allowed, because it reaches nothing. Keep-alives use one.
    const path = target ? canonical(toBuffer(target.path)) : undefined;
    if (path === undefined || subtrees.some((subtree) => isWithin(path, subtree))) continue;
    return `this certificate is confined to ${subtrees.map(quote).join(", ")}, and ${quote(path)} is outside`;
  }
  return undefined;
}
