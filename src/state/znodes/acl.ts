// Who may do what to a znode. A login is "scheme:id".
import { fromByteString, toByteString } from "../../protocol/values.js";
import { Permission } from "../../protocol/zookeeper/codes.js";
import { JuteReader, JuteWriter } from "../../protocol/zookeeper/jute.js";
import { MAX_ACL_BYTES } from "../../protocol/zookeeper/limits.js";
import { type AclEntry, readAcl, writeAcl } from "../../protocol/zookeeper/records.js";

/** A function, because most ACLs are open and need none. */
export type Logins = () => readonly string[];

/** Passes every check. */
export const SUPER_LOGIN = "super:";
/** Nearly every znode has this ACL, so it is packed as nothing. */
export const OPEN_ACL = "";
const OPEN_ENTRY: AclEntry = { permissions: Permission.all, scheme: "world", id: "anyone" };

function isWorld({ scheme, id }: AclEntry): boolean {
  return scheme === "world" && id === "anyone";
}

/** An IPv4 address, perhaps with the length of a prefix. */
function parseNetwork(text: string): { address: number; mask: number } | undefined {
  const [, dotted, bits = "32"] = /^(\d{1,3}(?:\.\d{1,3}){3})(?:\/(\d{1,2}))?$/.exec(text) ?? [];
  const bytes = dotted?.split(".").map(Number);
  if (!bytes || bytes.some((byte) => byte > 255) || Number(bits) > 32) return undefined;
  const mask = Number(bits) === 0 ? 0 : -1 << (32 - Number(bits));
  return { address: bytes.reduce((sum, byte) => (sum << 8) | byte, 0), mask };
}

function isFor(entry: AclEntry, login: string): boolean {
  if (entry.scheme !== "ip") return login === `${entry.scheme}:${entry.id}`;
  const caller = login.startsWith("ip:") ? parseNetwork(login.slice("ip:".length)) : undefined;
  const network = caller && parseNetwork(entry.id);
  return !!network && ((caller.address ^ network.address) & network.mask) === 0;
}

/** Whether this port can enforce it. */
export function isEnforceable(entry: AclEntry): boolean {
  if (entry.scheme === "digest") return /^[^:]*:[^:]+:*$/.test(entry.id);
  if (entry.scheme === "x509") return /^[A-Za-z0-9.]+=/.test(entry.id);
  return entry.scheme === "ip" ? parseNetwork(entry.id) !== undefined : isWorld(entry);
}

/** Undefined if it is too large. */
export function packAcl(acl: readonly AclEntry[]): string | undefined {
  const [first] = acl;
  if (acl.length === 1 && first?.permissions === Permission.all && isWorld(first)) return OPEN_ACL;
  const writer = writeAcl(new JuteWriter(), acl);
  return writer.length > MAX_ACL_BYTES ? undefined : toByteString(writer.take());
}

export function unpackAcl(packed: string): readonly AclEntry[] {
  return packed === OPEN_ACL ? [OPEN_ENTRY] : readAcl(new JuteReader(fromByteString(packed)));
}

/** What the scheme "auth" stands for. An address is no proof of who is calling. */
function provenBy(logins: Logins, permissions: number): AclEntry[] {
  return logins().flatMap((login) => {
    const [, scheme, id] = /^(digest|x509):(.*)$/s.exec(login) ?? [];
    return scheme && id ? { permissions, scheme, id } : [];
  });
}

/** The packed form of an ACL that a caller gave, or undefined if it is invalid. */
export function settleAcl(given: readonly AclEntry[], logins: Logins): string | undefined {
  if (given.length === 1 && isWorld(given[0] as AclEntry)) return packAcl(given);
  const distinct = new Map(given.map((entry) => [JSON.stringify(entry), entry]));
  const acl: AclEntry[] = [];
  for (const entry of distinct.values()) {
    // On a port with no certificates, such an entry would let nobody in.
    const isUseless = entry.scheme === "x509" && !logins().some((login) => login.startsWith("x509:"));
    const isValid = isEnforceable(entry) && !isUseless;
    const entries = entry.scheme === "auth" ? provenBy(logins, entry.permissions) : isValid ? [entry] : [];
    // Each entry takes more than 16 bytes, so the rest need not be looked at.
    if (entries.length === 0 || acl.push(...entries) > MAX_ACL_BYTES / 16) return undefined;
  }
  return acl.length > 0 ? packAcl(acl) : undefined;
}

/** Any one of these permissions will do. */
export function isAllowed(packed: string, permissions: number, logins: Logins): boolean {
  if (packed === OPEN_ACL) return true;
  const own = logins();
  const grants = (entry: AclEntry): boolean =>
    (entry.permissions & permissions) !== 0 && (isWorld(entry) || own.some((login) => isFor(entry, login)));
  return own.includes(SUPER_LOGIN) || unpackAcl(packed).some(grants);
}
