// Reads revocation lists (RFC 5280), for which Node has no parser.
import { constants, verify, type X509Certificate } from "node:crypto";
import { childrenOf, type Element, readElements, required, Tag, timeOf } from "./der.js";
import { readPemBlocks, TlsFileError } from "./pem.js";

/** Each is tried in turn, so that no table of signature algorithms is needed. Null is for Ed25519 and Ed448. */
const DIGESTS = ["sha256", "sha384", "sha512", "sha224", "sha1", null];
const Extension = { number: "551d14", delta: "551d1b", keyId: "551d23" } as const;
/** In every list in DER form, and in no text. */
const OBJECT_ID_TAG = "\x06";

export interface ParsedList {
  /** A name, which several authorities may share. Only `isSignedBy` tells them apart. */
  readonly issuer: Buffer;
  /** What the list says of its issuer's key, if anything. */
  readonly keyId: string | undefined;
  /** Higher in each new list from one issuer. Undefined if the issuer does not number its lists. */
  readonly number: bigint | undefined;
  readonly issuedAt: number;
  /** When its authority promised the next one. */
  readonly staleAt: number | undefined;
  readonly serials: ReadonlySet<string>;
  isSignedBy(authority: X509Certificate): boolean;
}

function plainSerial(hex: string): string {
  return hex.toLowerCase().replace(/^0+/, "");
}

export function fieldsOf(certificate: X509Certificate): { serial: string; issuer: Buffer; subject: Buffer } {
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
  return [undefined, constants.RSA_PKCS1_PSS_PADDING].some((padding) =>
    DIGESTS.some((digest) => verifies(digest, padding)),
  );
}

function findExtension(optional: readonly Element[], id: string): Element | undefined {
  const extensions = optional.find(({ tag }) => tag === Tag.firstOptional);
  const all = extensions ? childrenOf(childrenOf(extensions)[0]).map(childrenOf) : [];
  return all.find(([name]) => name?.contents.toString("hex") === id)?.at(-1);
}

function readList(list: Element, source: string): ParsedList {
  const [body, , signatureBits] = childrenOf(required(list, Tag.sequence));
  const fields = childrenOf(body);
  const [, issuerName, date, ...optional] = fields.slice(fields[0]?.tag === Tag.integer ? 1 : 0);
  const issuedAt = timeOf(date);
  if (issuedAt === undefined) throw new RangeError("it has no date");
  const issuer = required(issuerName, Tag.sequence).whole;
  const signature = required(signatureBits).contents.subarray(1);
  if (findExtension(optional, Extension.delta)) {
    throw new TlsFileError(`${source} is a delta list, which names only recent revocations; use the complete one`);
  }
  const entries = optional.find(({ tag }) => tag === Tag.sequence);
  const serialOf = (entry: Element): string =>
    plainSerial(required(childrenOf(entry)[0], Tag.integer).contents.toString("hex"));
  const serials = new Set(entries && childrenOf(entries).map(serialOf));
  const numbered = findExtension(optional, Extension.number);
  const number = numbered && BigInt(`0x0${required(childrenOf(numbered)[0]).contents.toString("hex")}`);
  const keyId = findExtension(optional, Extension.keyId)?.contents.toString("hex");
  const verdicts = new Map<string, boolean>();
  const isSignedBy = (authority: X509Certificate): boolean => {
    const verdict = verdicts.get(authority.fingerprint256) ?? hasSigned(authority, required(body).whole, signature);
    verdicts.set(authority.fingerprint256, verdict);
    return verdict;
  };
  return { issuer, keyId, number, issuedAt, staleAt: timeOf(optional[0]), serials, isSignedBy };
}

/** One list or several, in PEM or DER. */
export function parseLists(contents: string | Buffer, source: string): ParsedList[] {
  const blocks = readPemBlocks(contents, "CRL", source).map(({ bytes }) => bytes);
  if (blocks.length > 0 && contents.includes(OBJECT_ID_TAG)) {
    throw new TlsFileError(`${source} mixes PEM and DER; convert each DER list with \`openssl crl -inform der\``);
  }
  try {
    const elements = (blocks.length > 0 ? blocks : [Buffer.from(contents)]).map(readElements);
    if (elements.some(({ length }) => length === 0)) throw new RangeError("it is empty");
    return elements.flat().map((list) => readList(list, source));
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new TlsFileError(`${source} is damaged, or is no revocation list; \`openssl ca -gencrl\` makes one`);
  }
}
