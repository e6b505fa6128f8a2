import fs from "node:fs";
import { MIB } from "../protocol/limits.js";
import { type TlsFiles, type TlsMaterial, toCredentials } from "./tls/credentials.js";
import { TlsFileError } from "./tls/pem.js";

const MAX_FILE_BYTES = 4 * MIB;
const PARTS = { ca: "authority", cert: "certificate", key: "key", crl: "revocation list" } as const;

function unreadable(part: keyof TlsFiles, file: string, error: unknown): TlsFileError {
  return new TlsFileError(`cannot read the TLS ${PARTS[part]} ${file}: ${(error as Error).message}`);
}

function checkSize({ size }: fs.Stats): void {
  if (size > MAX_FILE_BYTES) throw new Error("it is larger than 4 MiB");
}

/** A reload refuses a pipe, because a pipe can be read only once, and opening it again could wait for ever. */
export async function loadTlsFile(part: keyof TlsFiles, file: string, isReload: boolean): Promise<Buffer> {
  try {
    const stats = await fs.promises.stat(file);
    checkSize(stats);
    if (isReload && !stats.isFile()) throw new Error("it is not a regular file");
    return await fs.promises.readFile(file);
  } catch (error) {
    throw unreadable(part, file, error);
  }
}

/** For a server that is starting. */
export async function loadTlsFiles(files: TlsFiles): Promise<TlsMaterial> {
  const load = (part: "ca" | "cert" | "key"): Promise<Buffer> => loadTlsFile(part, files[part], false);
  const required = { ca: await load("ca"), cert: await load("cert"), key: await load("key") };
  return { ...required, crl: files.crl && (await loadTlsFile("crl", files.crl, false)) };
}

/** For a program that is starting. Reads the files and checks that they work together. */
export function readTlsFiles(files: TlsFiles): TlsMaterial {
  const read = (part: keyof TlsFiles, file: string): Buffer => {
    try {
      checkSize(fs.statSync(file));
      return fs.readFileSync(file);
    } catch (error) {
      throw unreadable(part, file, error);
    }
  };
  const required = { ca: read("ca", files.ca), cert: read("cert", files.cert), key: read("key", files.key) };
  const material = files.crl ? { ...required, crl: read("crl", files.crl) } : required;
  toCredentials(material, files);
  return material;
}
