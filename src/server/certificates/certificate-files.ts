import fs from "node:fs/promises";
import { type Credentials, type TlsFiles, type TlsMaterial, toCredentials } from "../../rpc/tls/credentials.js";
import { TlsFileError } from "../../rpc/tls/pem.js";
import { forgetsRevocations } from "../../rpc/tls/revocation.js";
import { expiryOf } from "../../rpc/tls/trust.js";
import { loadTlsFile, loadTlsFiles, loadWithoutList } from "../../rpc/tls-files.js";
import { describeExpiry, expiresSoon, formatTime } from "../../text/expiry.js";
import type { CertificateStanding } from "../parts.js";
import { type Checked, checkCertificates, describeOwnProblem } from "./check.js";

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
  inUse: Checked;
  refusal: string | undefined;
  readonly #addresses: string;

  /** Rejects with a `TlsFileError` when they cannot work. */
  static async open(files: TlsFiles, addresses: string): Promise<CertificateFiles> {
    const material = await loadTlsFiles(files, false);
    return new CertificateFiles(files, addresses, await checkCertificates(material, files, addresses));
  }

  private constructor(files: TlsFiles, addresses: string, checked: Checked) {
    this.files = files;
    this.#addresses = addresses;
    this.inUse = checked;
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
    return [refusal, Date.now() >= listStaleAt && stale(), inUse.misnamed, ...inUse.warnings].flatMap(
      (text) => text || [],
    );
  }

  get expiryWarning(): string | undefined {
    const { expiresAt } = this;
    if (!expiresSoon(expiresAt) || Date.now() >= expiresAt) return undefined;
    const subject = expiresAt < expiryOf([this.inUse.chain[0]]) ? "an authority of the certificate" : "the certificate";
    return `${subject} in ${this.files.cert} ${describeExpiry(expiresAt)}; renew it`;
  }

  /**
   * Loads the files again. If they fail together, it tries the revocation list alone, and then the certificates alone.
   * So a bad certificate does not hold up a revocation, and a bad list does not hold up a renewal.
   */
  async reload(): Promise<void> {
    const { files } = this;
    const listFile = files.crl;
    const old = this.inUse.material;
    const attempt = (work: () => Promise<void>): Promise<string | undefined> =>
      work().then(
        () => undefined,
        (error: Error) => error.message,
      );
    const both = await attempt(async () => this.#use(await loadTlsFiles(files, true)));
    if (!both || !listFile) {
      this.refusal = both && `kept the old certificates: ${both}`;
      return;
    }
    const list = await attempt(async () => {
      // The list is accepted even if it revokes this server's own certificate.
      const material = { ...old, crl: await loadTlsFile("crl", listFile, true) };
      const credentials = toCredentials(material, files);
      this.#refuseStepBack(credentials);
      this.inUse = { ...this.inUse, material, credentials };
    });
    const rest = list
      ? await attempt(async () => this.#use({ ...(await loadWithoutList(files, true)), crl: old.crl }))
      : both;
    const refusals = [list && `kept the old revocation list: ${list}`, rest && `kept the old certificates: ${rest}`];
    this.refusal = refusals.filter(Boolean).join("; and ");
  }

  async #use(material: TlsMaterial): Promise<void> {
    const checked = await checkCertificates(material, this.files, this.#addresses);
    // Refuse a certificate for the wrong host, unless the one in use has that fault too: it must still be renewable.
    if (checked.misnamed && !this.inUse.misnamed) throw new TlsFileError(checked.misnamed);
    this.#refuseStepBack(checked.credentials);
    this.inUse = checked;
  }

  #refuseStepBack({ trust }: Credentials): void {
    // The list of an authority that has been dropped is not needed.
    const needed = this.inUse.credentials.trust.lists.filter(
      ({ signer }) => !signer || trust.isAnchored(trust.judge([signer, ...this.inUse.chain]).chain),
    );
    if (!needed.some((old) => forgetsRevocations(old, trust.lists))) return;
    const remedy = "install the latest list of each authority, or restart the server to go back";
    throw new TlsFileError(`${this.files.crl} lacks revocations that are in force, and is no newer; ${remedy}`);
  }
}
