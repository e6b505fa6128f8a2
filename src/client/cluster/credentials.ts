import { UntrustedError } from "../../rpc/dial.js";
import { type Credentials, type TlsMaterial, toCredentials } from "../../rpc/tls/credentials.js";
import { TlsFileError } from "../../rpc/tls/pem.js";
import { findDateProblem } from "../../rpc/tls/trust.js";
import { InvalidArgumentError } from "../errors.js";
import { checkTlsKeys } from "../options.js";
import type { ClientOptions, TlsOptions } from "../types.js";

const NAMES = { ca: "tls.ca", cert: "tls.cert", key: "tls.key", crl: "tls.crl" } as const;

/** Node also takes an array for each part. */
function contentsOf(tls: TlsOptions, part: keyof typeof NAMES): Buffer {
  const pieces: unknown[] = [tls[part] ?? []].flat();
  if (pieces.length === 0) throw new InvalidArgumentError(`tls needs ca, cert and key, and has no ${part}`);
  const toBytes = (piece: unknown): Uint8Array => {
    if (typeof piece === "string") return Buffer.from(piece);
    if (piece instanceof Uint8Array) return piece;
    throw new InvalidArgumentError(`${NAMES[part]} must be a string or a Buffer, with the contents of a PEM file`);
  };
  return Buffer.concat(pieces.map(toBytes));
}

interface Prepared {
  /** Equal for equal options. */
  readonly text: string;
  readonly credentials: Credentials;
}

const ready = new WeakMap<TlsOptions, Prepared>();

/** For the programs, whose credentials can hold lists that were kept from earlier files. */
export function asTlsOptions(material: TlsMaterial, credentials: Credentials): TlsOptions {
  const options = { ...material };
  ready.set(options, { text: "", credentials });
  return options;
}

function prepare(tls: TlsOptions, earlier?: Prepared): Prepared {
  const given = ready.get(tls);
  if (given) return given;
  checkTlsKeys(tls);
  const material = {
    ca: contentsOf(tls, "ca"),
    cert: contentsOf(tls, "cert"),
    key: contentsOf(tls, "key"),
    crl: tls.crl === undefined || tls.crl === null ? undefined : contentsOf(tls, "crl"),
    passphrase: tls.passphrase ?? undefined,
  };
  const text = JSON.stringify(Object.values(material).map((part) => part?.toString("base64")));
  if (text === earlier?.text) return earlier;
  try {
    return { text, credentials: toCredentials(material, NAMES) };
  } catch (cause) {
    if (!(cause instanceof TlsFileError)) throw cause;
    const wanted = "tls needs the contents of PEM files, with a matching key";
    throw new InvalidArgumentError(`${wanted}: ${cause.message}`, { cause });
  }
}

/** A client's `tls` option, made ready for dialling. */
export class ClientCredentials {
  readonly #source: NonNullable<ClientOptions["tls"]>;
  #prepared: Prepared | undefined;
  #hasWorked = false;

  constructor(source: NonNullable<ClientOptions["tls"]>) {
    this.#source = source;
    if (typeof source !== "function") this.#prepared = prepare(source);
  }

  /**
   * Throws an `UntrustedError`, which ends the retries, unless the `tls` function has worked before. In that case its
   * files may be in the middle of a renewal, so another try is worthwhile.
   */
  async current(): Promise<Credentials> {
    const source = this.#source;
    const Failure = typeof source === "function" && this.#hasWorked ? Error : UntrustedError;
    try {
      if (typeof source === "function") this.#prepared = prepare(await source(), this.#prepared);
    } catch (cause) {
      throw new Failure(`the tls function failed: ${cause instanceof Error ? cause.message : String(cause)}`, {
        cause,
      });
    }
    const { credentials } = this.#prepared as Prepared;
    // A server would hang up without saying why.
    const problem = findDateProblem(credentials.own[0]);
    if (problem) throw new Failure(`this client's certificate ${problem}; renew it, or correct the clock`);
    this.#hasWorked = true;
    return credentials;
  }
}
