// Certificate authorities made with openssl, as an operator's own would be.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";

export const DAY_MS = 86_400_000;

const KEYS = {
  ec: ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"],
  rsa: ["-newkey", "rsa:2048"],
  weak: ["-newkey", "rsa:512"],
  ed25519: ["-newkey", "ed25519"],
};
export type KeyKind = keyof typeof KEYS;

export interface Issued {
  ca: string;
  /** With the intermediate authority, if there is one. */
  cert: string;
  key: string;
}

interface Wishes {
  from?: number;
  until?: number;
  /** Alternative names. A peer is at 127.0.0.1 unless this says otherwise. */
  names?: string;
  extension?: string;
  kind?: KeyKind;
}

const stamp = (time: number) => `${new Date(time).toISOString().replace(/\D/g, "").slice(0, 14)}Z`;

export class Authority {
  readonly folder: string;
  readonly file: string;
  /** What a server or client is told to trust. */
  readonly root: string;
  #count = 0;

  constructor(
    parentFolder: string,
    name: string,
    readonly kind: KeyKind = "ec",
    readonly parent?: Authority,
    wishes: Wishes = {},
  ) {
    this.folder = fs.mkdtempSync(path.join(parentFolder, name));
    this.file = `${this.folder}/ca.pem`;
    this.root = parent?.root ?? this.file;
    fs.writeFileSync(`${this.folder}/index`, "");
    for (const counter of ["serial", "number"]) fs.writeFileSync(`${this.folder}/${counter}`, "80\n");
    const settings = `certificate = ca.pem\nprivate_key = ca.key\ndatabase = index\nserial = serial\ncrlnumber = number
      new_certs_dir = .\nunique_subject = no\ndefault_md = default\ndefault_crl_days = 30\npolicy = any`;
    fs.writeFileSync(
      `${this.folder}/cnf`,
      `[ca]\ndefault_ca = it\n[it]\n${settings}\n[any]\nOU = optional\nCN = optional\n`,
    );
    if (parent) {
      const { cert, key } = parent.#sign(`/CN=${name}`, { kind, ...wishes, extension: "basicConstraints = CA:TRUE" });
      fs.copyFileSync(cert, this.file);
      fs.copyFileSync(key, `${this.folder}/ca.key`);
    } else {
      this.openssl(
        "req",
        "-x509",
        ...KEYS[kind],
        "-nodes",
        "-days",
        "999",
        "-subj",
        `/CN=${name}`,
        "-keyout",
        "ca.key",
        "-out",
        "ca.pem",
      );
    }
  }

  openssl(...args: string[]) {
    return execFileSync("openssl", args, { cwd: this.folder, stdio: "pipe" });
  }

  issue(role: string, name: string, wishes: Wishes = {}): Issued {
    const issued = this.#sign(`/OU=${role}/CN=${name}`, {
      names: role === "peer" ? "IP:127.0.0.1" : undefined,
      ...wishes,
    });
    if (this.parent) fs.appendFileSync(issued.cert, fs.readFileSync(this.file));
    return issued;
  }

  /** A second certificate for another authority's name and key. */
  crossSign(other: Authority) {
    const file = `${this.folder}/${this.#count++}.crt`;
    fs.writeFileSync(`${this.folder}/ext`, "subjectKeyIdentifier = hash\nbasicConstraints = CA:TRUE\n");
    this.openssl("x509", "-x509toreq", "-in", other.file, "-signkey", `${other.folder}/ca.key`, "-out", "csr");
    this.openssl(
      "ca",
      "-config",
      "cnf",
      "-batch",
      "-notext",
      "-in",
      "csr",
      "-extfile",
      "ext",
      "-days",
      "99",
      "-out",
      file,
    );
    return file;
  }

  /** Revokes these certificates, and returns a list of all that were revoked so far. */
  list(revoke: string[] = [], staleAt = Date.now() + DAY_MS) {
    for (const file of revoke) this.openssl("ca", "-config", "cnf", "-revoke", file);
    const dates = ["-crl_lastupdate", stamp(Date.now() - 2 * DAY_MS), "-crl_nextupdate", stamp(staleAt)];
    return this.openssl("ca", "-config", "cnf", "-gencrl", ...dates);
  }

  #sign(subject: string, wishes: Wishes): Issued {
    const { from = Date.now() - 2 * DAY_MS, until = Date.now() + 400 * DAY_MS, names, extension = "" } = wishes;
    const [cert, key] = ["crt", "key"].map((kind) => `${this.folder}/${this.#count}.${kind}`);
    this.#count++;
    fs.writeFileSync(
      `${this.folder}/ext`,
      `subjectKeyIdentifier = hash\n${extension}\n${names ? `subjectAltName = ${names}` : ""}\n`,
    );
    this.openssl("req", ...KEYS[wishes.kind ?? this.kind], "-nodes", "-subj", subject, "-keyout", key, "-out", "csr");
    const dates = ["-startdate", stamp(from), "-enddate", stamp(until)];
    this.openssl("ca", "-config", "cnf", "-batch", "-notext", "-in", "csr", "-extfile", "ext", ...dates, "-out", cert);
    return { ca: this.root, cert, key };
  }
}

export function contentsOf({ ca, cert, key }: Issued) {
  return { ca: fs.readFileSync(ca), cert: fs.readFileSync(cert), key: fs.readFileSync(key) };
}

export function flagsOf(issued: Issued) {
  return Object.entries(issued).map(([part, file]) => `--tls-${part}=${file}`);
}

/** Puts the files where `settingsFor` says that they are. */
export function install(folder: string, issued: Issued) {
  for (const [part, file] of Object.entries(issued)) replace(`${folder}/${part}`, fs.readFileSync(file));
}

export function replace(file: string, contents: string | Buffer) {
  fs.writeFileSync(`${file}.new`, contents);
  fs.renameSync(`${file}.new`, file);
}

export function settingsFor(folder: string) {
  return { tlsCaFile: `${folder}/ca`, tlsCertFile: `${folder}/cert`, tlsKeyFile: `${folder}/key` };
}
