import { constants, createPrivateKey, type KeyObject, type X509Certificate } from "node:crypto";
import tls from "node:tls";
import { parseLists } from "./list-format.js";
import { type CertificateBlock, readCertificates, TlsFileError, toPem } from "./pem.js";
import { matchLists, type RevocationList } from "./revocation.js";
import { type Chain, isIssuedBy, Trust } from "./trust.js";

/** What OpenSSL appends to a certificate to trust it for servers and clients, although it is no root. */
const TRUST_SETTINGS = Buffer.from("3016301406082b0601050507030106082b06010505070302", "hex");

/** The contents of the files. */
export interface TlsMaterial {
  readonly ca: string | Buffer;
  readonly cert: string | Buffer;
  readonly key: string | Buffer;
  readonly crl?: string | Buffer | undefined;
  readonly passphrase?: string | undefined;
}

/** The names of the files. */
export interface TlsFiles {
  readonly ca: string;
  readonly cert: string;
  readonly key: string;
  readonly crl?: string | undefined;
}

/** What one side of a connection shows, and whom it trusts. */
export interface Credentials {
  readonly own: Chain;
  readonly trust: Trust;
  readonly contextOptions: tls.SecureContextOptions;
  readonly secureContext: tls.SecureContext;
}

/**
 * Marks an intermediate authority as trusted in itself, if its own issuer is not in the file. An operator can then
 * trust one intermediate without trusting every other that the same root has issued.
 */
function toAnchors(blocks: readonly CertificateBlock[]): string {
  const toAnchor = (block: CertificateBlock): string => {
    const { certificate, label } = block;
    const isTop = certificate.ca && !blocks.some((other) => isIssuedBy(certificate, other.certificate));
    if (!isTop || label !== "CERTIFICATE") return toPem(block);
    return toPem({ label: "TRUSTED CERTIFICATE", bytes: Buffer.concat([certificate.raw, TRUST_SETTINGS]) });
  };
  return blocks.map(toAnchor).join("");
}

function readKey({ key, passphrase }: TlsMaterial, source: string): KeyObject {
  try {
    return createPrivateKey({ key, passphrase });
  } catch {
    if (!key.includes("ENCRYPTED")) {
      throw new TlsFileError(
        `${source} is not a PEM private key; if it is DER, convert it with \`openssl pkey -inform der\``,
      );
    }
    const problem = passphrase === undefined ? "; decrypt it with `openssl pkey`" : ", and the passphrase is wrong";
    throw new TlsFileError(`${source} is encrypted${problem}`);
  }
}

function checkPair(certificate: X509Certificate, key: KeyObject, names: TlsFiles): void {
  if (certificate.checkPrivateKey(key)) return;
  const [has, needs] = [key, certificate.publicKey].map((each) => each.asymmetricKeyType?.toUpperCase());
  const kinds = has === needs ? "" : ` (the key is ${has}, and the certificate ${needs})`;
  const remedy = "use the key that it was issued for, and put it ahead of any authority in its file";
  throw new TlsFileError(
    `${names.key} is not the key that matches the certificate in ${names.cert}${kinds}; ${remedy}`,
  );
}

/**
 * Checks the form of each part, and that the key is the certificate's. Throws a `TlsFileError`.
 * `listsFor` takes the place of the material's own lists.
 */
export function toCredentials(
  material: TlsMaterial,
  names: TlsFiles,
  listsFor = (signers: readonly X509Certificate[]): readonly RevocationList[] =>
    material.crl === undefined ? [] : matchLists(parseLists(material.crl, names.crl ?? ""), signers, names),
): Credentials {
  const authorityBlocks = readCertificates(material.ca, names.ca);
  const ownBlocks = readCertificates(material.cert, names.cert);
  const authorities = authorityBlocks.map(({ certificate }) => certificate);
  const own = ownBlocks.map(({ certificate }) => certificate) as unknown as Chain;
  const key = readKey(material, names.key);
  checkPair(own[0], key, names);
  const lists = listsFor([...authorities, ...own.slice(1)]);
  const contextOptions: tls.SecureContextOptions = {
    ca: toAnchors(authorityBlocks),
    cert: own.join(""),
    key: key.export({ type: "pkcs8", format: "pem" }),
    minVersion: "TLSv1.3",
    // A resumed session would skip the checks of its certificate.
    secureOptions: constants.SSL_OP_NO_TICKET,
  };
  try {
    const secureContext = tls.createSecureContext(contextOptions);
    return { own, trust: new Trust(authorities, lists), contextOptions, secureContext };
  } catch (error) {
    const { reason, message } = error as Error & { reason?: string };
    throw new TlsFileError(`OpenSSL refuses ${names.cert}: ${reason ?? message}; issue a stronger certificate`);
  }
}
