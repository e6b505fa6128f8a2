// Revocation lists (RFC 5280). OpenSSL's own check is not used: it refuses everyone once a list is stale or an authority
// has none, and it cannot judge a connection that is already open.
import { constants, verify, type X509Certificate } from "node:crypto";
import { childrenOf, type Element, readElements, required, Tag, timeOf } from "./der.js";
import { readPemBlocks, TlsFileError } from "./pem.js";

/** Each is tried in turn, so that no table of signature algorithms is needed. Null is for Ed25519 and Ed448. */
const DIGESTS = ["sha256", "sha384", "sha512", "sha224", "sha1", null];
const PADDINGS = [undefined, constants.RSA_PKCS1_PSS_PADDING];
const Extension = { number: "551d14", delta: "551d1b" } as const;

export interface RevocationList {
  /** Undefined when none of the known authorities has the issuer's name. */
  readonly signer: X509Certificate | undefined;
  readonly issuer: Buffer;
  /** Higher in each new list from one issuer. Undefined if the issuer does not number its lists. */
  readonly number: bigint | undefined;
  readonly issuedAt: number;
  /** When its authority promised the next one. */
  readonly staleAt: number | undefined;
  readonly serials: ReadonlySet<string>;
}

function plainSerial(hex: string): string {
  return hex.toLowerCase().replace(/^0+/, "");
}

function fieldsOf(certificate: X509Certificate): { serial: string; issuer: Buffer; subject: Buffer } {
  const fields = childrenOf(childrenOf(readElements(certificate.raw)[0])[0]);
  const [serial, , issuer, , subject] = fields.slice(fields[0]?.tag === Tag.firstOptional ? 1 : 0);
  const digits = plainSerial(required(serial).contents.toString("hex"));
  return { serial: digits, issuer: required(issuer).whole, subject: required(subject).whole };
}

function hasSigned({ publicKey: key }: X509Certificate, data: Buffer, signature: Buffer): boolean {
  const verifies = (digest: string | null, padding: number | undefined): boolean => {
    try {
      return verify(digest, data, { key, padding }, signature);
    } catch {
      return false;
    }
  };
  return PADDINGS.some((padding) => DIGESTS.some((digest) => verifies(digest, padding)));
}

function findExtension(optional: readonly Element[], id: string): Element | undefined {
  const extensions = optional.find(({ tag }) => tag === Tag.firstOptional);
  const all = extensions ? childrenOf(childrenOf(extensions)[0]).map(childrenOf) : [];
  return all.find(([name]) => name?.contents.toString("hex") === id)?.at(-1);
}

function readList(list: Element, authorities: readonly X509Certificate[], source: string): RevocationList {
  const [body, , signatureBits] = childrenOf(required(list, Tag.sequence));
  const fields = childrenOf(body);
  const [, issuerName, date, ...optional] = fields.slice(fields[0]?.tag === Tag.integer ? 1 : 0);
  const issuedAt = timeOf(date);
  if (issuedAt === undefined) throw new RangeError("it has no date");
  const issuer = required(issuerName, Tag.sequence).whole;
  const signature = required(signatureBits).contents.subarray(1);
  const namesakes = authorities.filter((authority) => fieldsOf(authority).subject.equals(issuer));
  const signer = [...namesakes, ...authorities].find((each) => hasSigned(each, required(body).whole, signature));
  if (!signer && namesakes.length > 0) {
    throw new TlsFileError(`${source} has a bad signature: it is damaged, or another authority's; fetch it again`);
  }
  if (findExtension(optional, Extension.delta)) {
    throw new TlsFileError(`${source} is a delta list, which names only recent revocations; use the complete one`);
  }
  const entries = optional.find(({ tag }) => tag === Tag.sequence);
  const serialOf = (entry: Element): string =>
    plainSerial(required(childrenOf(entry)[0], Tag.integer).contents.toString("hex"));
  const serials = new Set(entries && childrenOf(entries).map(serialOf));
  const numbered = findExtension(optional, Extension.number);
  const number = numbered && BigInt(`0x0${required(childrenOf(numbered)[0]).contents.toString("hex")}`);
  return { signer, issuer, number, issuedAt, staleAt: timeOf(optional[0]), serials };
}

/** One list or several, in PEM or DER. At least one must be signed by one of the authorities. */
export function readRevocationLists(
  contents: string | Buffer,
  authorities: readonly X509Certificate[],
  source: string,
): RevocationList[] {
  const blocks = readPemBlocks(contents, "CRL", source).map(({ bytes }) => bytes);
  try {
    const elements = (blocks.length > 0 ? blocks : [Buffer.from(contents)]).map(readElements);
    if (elements.some(({ length }) => length === 0)) throw new RangeError("it is empty");
    const lists = elements.flat().map((list) => readList(list, authorities, source));
    if (lists.some(({ signer }) => signer)) return lists;
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new TlsFileError(`${source} is damaged, or is no revocation list; \`openssl ca -gencrl\` makes one`);
  }
  throw new TlsFileError(
    `${source} is not signed by a trusted authority; use the right list, or add its issuer to the authorities`,
  );
}

export function isRevoked(certificate: X509Certificate, lists: readonly RevocationList[]): boolean {
  if (lists.length === 0) return false;
  const { serial, issuer } = fieldsOf(certificate);
  return lists.some(
    (list) =>
      list.serials.has(serial) &&
      (list.signer ? certificate.verify(list.signer.publicKey) : list.issuer.equals(issuer)),
  );
}

/** Whether `lists` drop a revocation that `old` has, without having a list from its issuer that is at least as new. */
export function forgetsRevocations(old: RevocationList, lists: readonly RevocationList[]): boolean {
  const successors = lists.filter(({ issuer }) => issuer.equals(old.issuer));
  const isOlder = ({ number, issuedAt }: RevocationList): boolean =>
    number !== undefined && old.number !== undefined && number !== old.number
      ? number < old.number
      : issuedAt < old.issuedAt;
  const isKept = (serial: string): boolean => successors.some(({ serials }) => serials.has(serial));
  return successors.every(isOlder) && ![...old.serials].every(isKept);
}
