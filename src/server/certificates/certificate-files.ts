import fs from "node:fs/promises";
import { type TlsFiles, toCredentials } from "../../rpc/tls/credentials.js";
import { TlsFileError } from "../../rpc/tls/pem.js";
import { expiryOf } from "../../rpc/tls/trust.js";
import { loadTlsFiles } from "../../rpc/tls-files.js";
import { type Loaded, TlsReloader } from "../../rpc/tls-reloader.js";
import { describeExpiry, expiresSoon, formatTime } from "../../text/expiry.js";
import type { CertificateStanding } from "../parts.js";
import { type Checked, checkCertificates, describeOwnProblem, doubtsAboutLists } from "./check.js";

/** Changes whenever one of the files, or a link to it, is replaced. */
export async function stampOf(files: TlsFiles): Promise<string> {
  const stamps: string[] = [];
  // One at a time, so that a hung disk holds one thread of the pool.
  for (const file of Object.values(files)) {
    const stats = file ? await fs.stat(file).catch(() => undefined) : undefined;
    stamps.push(stats?.isFile() ? [stats.ino, stats.size, stats.mtimeMs, stats.ctimeMs].join() : "");
  }
  return stamps.join(" ");
}

/** The certificates that a server uses, and the way from its files to them. */
export class CertificateFiles implements CertificateStanding {
  readonly files: TlsFiles;
  readonly #reloader: TlsReloader<Checked>;
  readonly #addresses: string;

  /** Rejects with a `TlsFileError` when they cannot work. */
  static async open(files: TlsFiles, addresses: string): Promise<CertificateFiles> {
    const material = await loadTlsFiles(files);
    const loaded = { material, credentials: toCredentials(material, files) };
    return new CertificateFiles(files, addresses, await checkCertificates(loaded, files, addresses));
  }

  private constructor(files: TlsFiles, addresses: string, checked: Checked) {
    this.files = files;
    this.#addresses = addresses;
    this.#reloader = new TlsReloader(files, checked, (loaded, isListAlone) => this.#check(loaded, isListAlone));
  }

  get inUse(): Checked {
    return this.#reloader.inUse;
  }

  get refusal(): string | undefined {
    return this.#reloader.refusal;
  }

  get problem(): string | undefined {
    const { objection } = this.inUse.credentials.trust.judgeAgain(this.inUse.chain);
    return objection && describeOwnProblem(this.files, objection);
  }

  get expiresAt(): number {
    return expiryOf(this.inUse.chain);
  }

  get listStaleAt(): number | undefined {
    const times = this.inUse.credentials.trust.lists.flatMap(({ staleAt }) => staleAt ?? []);
    return times.length > 0 ? Math.min(...times) : undefined;
  }

  get warnings(): string[] {
    const { listStaleAt = Number.POSITIVE_INFINITY, inUse, refusal } = this;
    const stale = (): string =>
      `the revocation list ${this.files.crl} is stale: a new one was due on ${formatTime(listStaleAt)}; it is still enforced, but later revocations are not, so replace it`;
    const lasting = [inUse.misnamed, ...inUse.warnings, ...inUse.listWarnings];
    return [refusal, Date.now() >= listStaleAt && stale(), ...lasting].flatMap((text) => text || []);
  }

  get expiryWarning(): string | undefined {
    const { expiresAt } = this;
    if (!expiresSoon(expiresAt) || Date.now() >= expiresAt) return undefined;
    const subject = expiresAt < expiryOf([this.inUse.chain[0]]) ? "an authority of the certificate" : "the certificate";
    return `${subject} in ${this.files.cert} ${describeExpiry(expiresAt)}; renew it`;
  }

  reload(): Promise<void> {
    return this.#reloader.reload();
  }

  async #check(loaded: Loaded, isListAlone: boolean): Promise<Checked> {
    // A list is accepted even if it revokes this server's own certificate.
    if (isListAlone)
      return { ...this.inUse, ...loaded, listWarnings: doubtsAboutLists(loaded.credentials, this.files) };
    const checked = await checkCertificates(loaded, this.files, this.#addresses);
    // Refuse a certificate for the wrong host, unless the one in use has that fault too: it must still be renewable.
    if (checked.misnamed && !this.inUse.misnamed) throw new TlsFileError(checked.misnamed);
    return checked;
  }
}
