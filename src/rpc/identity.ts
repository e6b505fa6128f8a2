import { createHash, type X509Certificate } from "node:crypto";
import net from "node:net";
import { checkServerIdentity, type PeerCertificate } from "node:tls";

const ROLES = ["peer", "admin", "read-write", "read-only"] as const;
export type Role = (typeof ROLES)[number];

/** How logs name a certificate. */
export interface Holder {
  /** Its subject, as in "OU=admin, CN=ops". */
  readonly name: string;
  readonly serial: string;
}

/** Who a certificate says that its holder is. */
export interface Identity extends Holder {
  readonly role: Role;
  /** The paths, as bytes, that the holder is confined to; none means the whole tree. */
  readonly subtrees: readonly Buffer[];
  /** Marks the holder's sessions and leases. A renewed certificate with the same subject and rights keeps it. */
  readonly owner: string;
}

const MAX_NAME_LENGTH = 1024;
const SUBTREE_PREFIX = "URI:logcabin:";

/** Node writes an alternative name as a JSON string, with commas escaped, when it holds awkward characters. */
function alternativeNames(certificate: PeerCertificate): string[] {
  return (certificate.subjectaltname?.split(", ") ?? []).map((name) =>
    name.replace(/^([^:]+:)(".*")$/s, (_, kind: string, quoted: string) => kind + (JSON.parse(quoted) as string)),
  );
}

function decodePercents(text: string): Buffer {
  const decode = (_: string, hex: string): string => String.fromCharCode(Number.parseInt(hex, 16));
  return Buffer.from(text.replace(/%([0-9a-f]{2})/gi, decode), "latin1");
}

export function holderOf({ subject, serialNumber }: PeerCertificate): Holder {
  const parts = Object.entries(subject ?? {}).flatMap(([key, values]) =>
    [values].flat().map((value) => `${key}=${String(value).replace(/[\\,]/g, "\\$&")}`),
  );
  return { name: parts.join(", ").slice(0, MAX_NAME_LENGTH), serial: serialNumber };
}

export function namesHost(certificate: X509Certificate, host: string): boolean {
  // Some releases of Node take an IPv6 address for a name in `checkServerIdentity`.
  if (net.isIP(host)) return certificate.checkIP(host.replace(/%.*/, "")) !== undefined;
  return checkServerIdentity(host, certificate.toLegacyObject()) === undefined;
}

/** Undefined unless the certificate names exactly one role, and subtrees only where they are allowed and absolute. */
export function identify(certificate: PeerCertificate): Identity | undefined {
  const units: unknown[] = [certificate.subject?.OU].flat();
  const [role, ...otherRoles] = ROLES.filter((each) => units.includes(each));
  if (!role || otherRoles.length > 0) return undefined;
  const paths = alternativeNames(certificate)
    .filter((name) => name.toLowerCase().startsWith(SUBTREE_PREFIX.toLowerCase()))
    .map((name) => name.slice(SUBTREE_PREFIX.length))
    .sort();
  if (paths.length > 0 && (role === "peer" || role === "admin")) return undefined;
  if (paths.some((path) => !path.startsWith("/"))) return undefined;
  const digest = createHash("sha256").update(JSON.stringify([certificate.subject, paths]));
  const owner = digest.digest("base64url").slice(0, 22);
  return { ...holderOf(certificate), role, subtrees: paths.map(decodePercents), owner };
}
