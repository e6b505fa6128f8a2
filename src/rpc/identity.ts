import { createHash } from "node:crypto";
import type { PeerCertificate } from "node:tls";

const ROLES = ["peer", "admin", "read-write", "read-only"] as const;
export type Role = (typeof ROLES)[number];

/** Who a certificate says that its holder is. */
export interface Identity {
  readonly role: Role;
  /** The paths, as bytes, that the holder is confined to; none means the whole tree. */
  readonly subtrees: readonly Buffer[];
  /** Marks the holder's sessions and leases. A renewed certificate with the same subject and rights keeps it. */
  readonly owner: string;
}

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
  return { role, subtrees: paths.map(decodePercents), owner: digest.digest("base64url").slice(0, 22) };
}
