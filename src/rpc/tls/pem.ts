import { X509Certificate } from "node:crypto";

/** Certificates, a key or a revocation list cannot be used. The message gives the cause and the remedy. */
export class TlsFileError extends Error {}

/** How every release begins the warning that it has refused replaced files. `status` knows the warning by it. */
export const REFUSAL_START = "kept the old";

interface PemBlock {
  readonly label: string;
  readonly bytes: Buffer;
}

/** The blocks whose label ends as given. `source` names the text in messages. */
export function readPemBlocks(contents: string | Buffer, labelEnd: string, source: string): PemBlock[] {
  const blocks: PemBlock[] = [];
  for (const part of contents.toString().split("-----BEGIN ").slice(1)) {
    const label = part.split("-----", 1)[0] ?? "";
    const end = part.indexOf(`-----END ${label}-----`);
    if (end < 0) throw new TlsFileError(`${source} is cut short; copy it again`);
    if (label.endsWith(labelEnd))
      blocks.push({ label, bytes: Buffer.from(part.slice(label.length + 5, end), "base64") });
  }
  return blocks;
}

export function toPem({ label, bytes }: PemBlock): string {
  return `-----BEGIN ${label}-----\n${bytes.toString("base64").replace(/.{1,64}/g, "$&\n")}-----END ${label}-----\n`;
}

export interface CertificateBlock extends PemBlock {
  readonly certificate: X509Certificate;
}

function tryCertificate(contents: string | Buffer): X509Certificate | undefined {
  try {
    return new X509Certificate(contents);
  } catch {
    return undefined;
  }
}

/** At least one. */
export function readCertificates(contents: string | Buffer, source: string): CertificateBlock[] {
  const blocks = readPemBlocks(contents, "CERTIFICATE", source).map((block) => {
    const certificate = tryCertificate(toPem(block));
    if (!certificate) throw new TlsFileError(`${source} holds a damaged certificate; copy it again`);
    return { ...block, certificate };
  });
  if (blocks.length > 0) return blocks;
  if (tryCertificate(contents)) {
    throw new TlsFileError(`${source} is in DER form, not PEM; convert it with \`openssl x509 -inform der\``);
  }
  throw new TlsFileError(`${source} holds no PEM certificate; it needs text with a line "-----BEGIN CERTIFICATE-----"`);
}
