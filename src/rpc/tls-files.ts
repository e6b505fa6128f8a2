import { X509Certificate } from "node:crypto";
import fs from "node:fs";
import tls from "node:tls";

/** The contents of three PEM files. */
export interface TlsMaterial {
  readonly ca: string | Buffer;
  readonly cert: string | Buffer;
  readonly key: string | Buffer;
}

export interface TlsFiles {
  readonly ca: string;
  readonly cert: string;
  readonly key: string;
}

export class TlsFileError extends Error {}

export function secureContextOptions({ ca, cert, key }: TlsMaterial): tls.SecureContextOptions {
  return { ca, cert, key, minVersion: "TLSv1.3" };
}

function readPem(file: string, what: string): Buffer {
  try {
    const contents = fs.readFileSync(file);
    if (what !== "key") new X509Certificate(contents);
    return contents;
  } catch (error) {
    const { syscall, message } = error as NodeJS.ErrnoException;
    throw new TlsFileError(`cannot read the TLS ${what} ${file}: ${syscall ? message : "it holds no PEM certificate"}`);
  }
}

/** Reads the files and checks that they work together. */
export function readTlsFiles(files: TlsFiles): TlsMaterial {
  const ca = readPem(files.ca, "authority");
  const material = { ca, cert: readPem(files.cert, "certificate"), key: readPem(files.key, "key") };
  try {
    tls.createSecureContext(secureContextOptions(material));
  } catch (error) {
    const { reason, message } = error as Error & { reason?: string };
    throw new TlsFileError(`${files.key} is not an unencrypted PEM key for ${files.cert}: ${reason ?? message}`);
  }
  return material;
}
