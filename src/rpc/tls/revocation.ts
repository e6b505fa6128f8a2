// Which revocation list speaks for which authority. That goes by the key that signed it, since an authority often has
// its predecessor's name. OpenSSL's own check is not used: it refuses everyone once a list is stale or an authority has
// none, and it cannot judge a connection that is already open.
import type { X509Certificate } from "node:crypto";
import { fieldsOf, type ParsedList } from "./list-format.js";
import { TlsFileError } from "./pem.js";

export interface RevocationList extends ParsedList {
  /** Undefined when none of the known authorities signed it. */
  readonly signer: X509Certificate | undefined;
}

function namesakesOf({ issuer }: ParsedList, authorities: readonly X509Certificate[]): X509Certificate[] {
  return authorities.filter((authority) => fieldsOf(authority).subject.equals(issuer));
}

export function findSigner(list: ParsedList, authorities: readonly X509Certificate[]): X509Certificate | undefined {
  return [...namesakesOf(list, authorities), ...authorities].find(list.isSignedBy);
}

/** At least one must be signed by one of the authorities. `names` are those of the files. */
export function matchLists(
  parsed: readonly ParsedList[],
  authorities: readonly X509Certificate[],
  names: { readonly ca: string; readonly cert: string; readonly crl?: string | undefined },
): RevocationList[] {
  const lists = parsed.map((list) => ({ ...list, signer: findSigner(list, authorities) }));
  const remedy = `install the latest list of each authority in ${names.ca}`;
  // A signature that fails may be a namesake's. Only a good list beside it shows that ours is not the one that is damaged.
  const hasNoList = (authority: X509Certificate): boolean => !lists.some((list) => list.isSignedBy(authority));
  if (lists.some((list) => !list.signer && namesakesOf(list, authorities).some(hasNoList))) {
    const cause = "it is damaged, or from another authority of the same name";
    throw new TlsFileError(`${names.crl} has a bad signature: ${cause}; ${remedy}`);
  }
  if (lists.some(({ signer }) => signer)) return lists;
  const otherwise = `or if an intermediate authority below one of those signed it, put that after the certificate in ${names.cert}`;
  throw new TlsFileError(`${names.crl} is not signed by a trusted authority; ${remedy}, ${otherwise}`);
}

/** `authority` issued the certificate, and is undefined if it is not at hand. */
export function isRevoked(
  certificate: X509Certificate,
  authority: X509Certificate | undefined,
  lists: readonly RevocationList[],
): boolean {
  if (lists.length === 0) return false;
  const { serial, issuer } = fieldsOf(certificate);
  const applies = (list: RevocationList): boolean => {
    if (list.signer) return certificate.verify(list.signer.publicKey);
    if (!list.issuer.equals(issuer)) return false;
    // Unless the authority has a list of its own, this may be that list, damaged.
    return !authority || list.isSignedBy(authority) || !lists.some((other) => other.isSignedBy(authority));
  };
  return lists.some((list) => list.serials.has(serial) && applies(list));
}

/** The lists among `after` that come from the same authority as `old`, which is one of `before`. */
export function successorsOf(
  old: ParsedList,
  before: readonly ParsedList[],
  after: readonly ParsedList[],
  authorities: readonly X509Certificate[],
): ParsedList[] {
  const signer = findSigner(old, authorities);
  const isAlike = (list: ParsedList): boolean =>
    list.issuer.equals(old.issuer) &&
    (signer ? list.isSignedBy(signer) : list.keyId === old.keyId && !findSigner(list, authorities));
  const alike = after.filter(isAlike);
  if (signer || alike.length >= before.filter(isAlike).length) return alike;
  // Nothing tells these lists apart, and one has gone. So only a list that has all its revocations can follow it.
  return alike.filter(({ serials }) => [...old.serials].every((serial) => serials.has(serial)));
}

/** Whether the successors drop a revocation that `old` has, although none of them is at least as new. */
export function forgetsRevocations(old: ParsedList, successors: readonly ParsedList[]): boolean {
  const isOlder = ({ number, issuedAt }: ParsedList): boolean =>
    number !== undefined && old.number !== undefined && number !== old.number
      ? number < old.number
      : issuedAt < old.issuedAt;
  const isKept = (serial: string): boolean => successors.some(({ serials }) => serials.has(serial));
  return successors.every(isOlder) && ![...old.serials].every(isKept);
}
