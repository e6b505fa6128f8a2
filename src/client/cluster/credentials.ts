import { createSecureContext, type SecureContext } from "node:tls";
import { secureContextOptions } from "../../rpc/tls-files.js";
import { InvalidArgumentError } from "../errors.js";
import { checkTlsKeys } from "../options.js";
import type { ClientOptions, TlsOptions } from "../types.js";

interface Prepared {
  readonly secureContext: SecureContext;
}

function prepare(tls: TlsOptions): Prepared {
  checkTlsKeys(tls);
  const missing = (["ca", "cert", "key"] as const).find((part) => !tls[part]?.length);
  if (missing) throw new InvalidArgumentError(`tls needs ca, cert and key, and has no ${missing}`);
  try {
    const { passphrase, crl } = tls;
    return { secureContext: createSecureContext({ ...secureContextOptions(tls), passphrase, crl }) };
  } catch (cause) {
    const problem = (cause as Error).message;
    throw new InvalidArgumentError(`tls needs the contents of PEM files, with a matching key: ${problem}`, { cause });
  }
}

/** A client's `tls` option, made ready for dialling. */
export class ClientCredentials {
  readonly current: () => Promise<Prepared>;

  constructor(source: NonNullable<ClientOptions["tls"]>) {
    if (typeof source === "function") {
      this.current = async () => prepare(await source());
    } else {
      const prepared = prepare(source);
      this.current = async () => prepared;
    }
  }
}
