// How a running server or program takes up replaced TLS files.
import type { X509Certificate } from "node:crypto";
import { type Credentials, type TlsFiles, type TlsMaterial, toCredentials } from "./tls/credentials.js";
import { type ParsedList, parseLists } from "./tls/list-format.js";
import { REFUSAL_START, TlsFileError } from "./tls/pem.js";
import { findSigner, forgetsRevocations, matchLists, successorsOf } from "./tls/revocation.js";
import { describeAuthority } from "./tls/trust.js";
import { loadTlsFile } from "./tls-files.js";

const MAX_FORMER_AUTHORITIES = 256;

/** `own` is the certificate with its key. */
type Part = "ca" | "own" | "crl";

/** In the order in which they are tried. Revocations matter most, and then the removal of an authority. */
const CHOICES: readonly (readonly Part[])[] = [
  ["ca", "own", "crl"],
  ["ca", "crl"],
  ["own", "crl"],
  ["crl"],
  ["ca", "own"],
  ["ca"],
  ["own"],
];

export interface Loaded {
  readonly material: TlsMaterial;
  readonly credentials: Credentials;
}

/** Rejects if the holder cannot work with them. */
export type Check<InUse> = (loaded: Loaded, isListAlone: boolean) => Promise<InUse>;

/** Each file is read when it is first needed, and only once. */
interface OnDisk {
  ca(): Promise<Buffer>;
  own(): Promise<Pick<TlsMaterial, "cert" | "key">>;
  crl(): Promise<{ crl: Buffer; lists: ParsedList[] }>;
}

function once<Result>(work: () => Promise<Result>): () => Promise<Result> {
  let result: Promise<Result> | undefined;
  return () => (result ??= work());
}

function onDisk(files: TlsFiles): OnDisk {
  const load = (part: keyof TlsFiles): Promise<Buffer> => loadTlsFile(part, files[part] ?? "", true);
  return {
    ca: once(() => load("ca")),
    own: once(async () => ({ cert: await load("cert"), key: await load("key") })),
    crl: once(() => load("crl").then((crl) => ({ crl, lists: parseLists(crl, files.crl ?? "") }))),
  };
}

function authoritiesOf({ trust, own }: Credentials): X509Certificate[] {
  return [...trust.authorities, ...own.slice(1)];
}

/** Takes as many of the files as work together, so that a bad one holds up no revocation, removal or renewal. */
export class TlsReloader<InUse extends Loaded> {
  inUse: InUse;
  /** Why the files on disk are not all in use, if they are not. */
  refusal: string | undefined;
  readonly #files: TlsFiles;
  readonly #check: Check<InUse>;
  /** Former ones too, since a list can outlast its signer's place in the files. */
  #authorities: X509Certificate[];

  constructor(files: TlsFiles, first: InUse, check: Check<InUse>) {
    this.#files = files;
    this.inUse = first;
    this.#check = check;
    this.#authorities = authoritiesOf(first.credentials);
  }

  /** Never rejects. One must end before the next begins. */
  async reload(): Promise<void> {
    const disk = onDisk(this.#files);
    const failures: Failure[] = [];
    let taken: readonly Part[] = [];
    for (const parts of CHOICES.filter((each) => this.#files.crl || !each.includes("crl"))) {
      // A list that fits only the old authorities is taken, but must not hold up their removal.
      if (taken.length > 0 && (taken.includes("ca") || !parts.includes("ca"))) continue;
      try {
        await this.#take(parts, disk);
        taken = parts;
      } catch (error) {
        failures.push({ parts, cause: (error as Error).message });
      }
    }
    const ca = await disk.ca().catch(() => undefined);
    this.refusal = explain(taken, failures, !ca?.equals(Buffer.from(this.inUse.material.ca)));
  }

  async #take(parts: readonly Part[], disk: OnDisk): Promise<void> {
    const { material: old, credentials: oldCredentials } = this.inUse;
    const ca = parts.includes("ca") ? await disk.ca() : old.ca;
    const { cert, key } = parts.includes("own") ? await disk.own() : old;
    const fresh = parts.includes("crl") ? await disk.crl() : undefined;
    const material = { ca, cert, key, crl: fresh?.crl ?? old.crl };
    const credentials = toCredentials(material, this.#files, (signers) =>
      fresh ? matchLists(fresh.lists, signers, this.#files) : oldCredentials.trust.lists,
    );
    const checked = await this.#check({ material, credentials }, parts.join() === "crl");
    const present = authoritiesOf(credentials);
    const former = this.#authorities.filter(({ raw }) => !present.some((each) => each.raw.equals(raw)));
    const authorities = [...present, ...former.slice(0, MAX_FORMER_AUTHORITIES)];
    if (fresh) this.#refuseStepBack(credentials, authorities);
    [this.inUse, this.#authorities] = [checked, authorities];
  }

  #refuseStepBack({ trust }: Credentials, authorities: readonly X509Certificate[]): void {
    const before = this.inUse.credentials.trust.lists;
    const isTrusted = (each: X509Certificate): boolean => trust.isAnchored(trust.judge([each, ...authorities]).chain);
    for (const old of before) {
      if (!forgetsRevocations(old, successorsOf(old, before, trust.lists, authorities))) continue;
      const signer = findSigner(old, authorities);
      // The list of an authority that has been dropped is not needed, unless its key is in another certificate too.
      if (signer && !authorities.some((each) => each.publicKey.equals(signer.publicKey) && isTrusted(each))) continue;
      const whose = signer ? describeAuthority(signer) : `an authority that is not in ${this.#files.ca}`;
      const cause = `lacks revocations that are in force, and has no newer list from ${whose}`;
      const remedy = "install the latest list of each authority, or restart to go back";
      throw new TlsFileError(`${this.#files.crl} ${cause}; ${remedy}`);
    }
  }
}

interface Failure {
  readonly parts: readonly Part[];
  readonly cause: string;
}

/** A part was left out for the reason that it failed with together with those that were taken. */
function explain(taken: readonly Part[], failures: readonly Failure[], keptAuthorities: boolean): string | undefined {
  const causeWith = (...added: Part[]): string | undefined => {
    const wanted = new Set([...taken, ...added]);
    return failures.find(({ parts }) => parts.length === wanted.size && parts.every((part) => wanted.has(part)))?.cause;
  };
  const [list, certificates] = [causeWith("crl"), causeWith("ca", "own")];
  const refusals = [
    list && `${REFUSAL_START} revocation list: ${list}`,
    certificates && `${REFUSAL_START} certificates: ${certificates}`,
    certificates && keptAuthorities && "until then, the old authorities are still trusted",
  ];
  return refusals.filter(Boolean).join("; and ") || undefined;
}
