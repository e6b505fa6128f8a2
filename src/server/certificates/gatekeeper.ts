import type { SecureContextOptions, TLSSocket } from "node:tls";
import type { Endpoint } from "../../rpc/address.js";
import { type DialOptions, dial } from "../../rpc/dial.js";
import { type Holder, holderOf, type Identity, identify } from "../../rpc/identity.js";
import type { Gate, Visitor } from "../../rpc/listeners.js";
import { OpenConnections } from "../../rpc/tls/open-connections.js";
import { presentedBy } from "../../rpc/tls/trust.js";
import type { CertificateFiles } from "./certificate-files.js";

const NO_ROLE = "needs one OU of peer, admin, read-write or read-only, and subtrees only with the last two";

export interface Refusal {
  /** `disconnect` when it had been let in. */
  readonly operation: "connect" | "disconnect";
  /** Undefined when the handshake failed, as anyone can put any name in a certificate. */
  readonly holder: Holder | undefined;
  readonly address: string | undefined;
  readonly reason: string;
}

/** Checks the certificate at the other end of every connection, accepted or dialled, for as long as it is open. */
export class Gatekeeper implements Gate {
  readonly open = new OpenConnections();
  onRefusal: ((refusal: Refusal) => void) | undefined;
  readonly #certificates: CertificateFiles;

  constructor(certificates: CertificateFiles) {
    this.#certificates = certificates;
  }

  get contextOptions(): SecureContextOptions {
    return this.#certificates.inUse.credentials.contextOptions;
  }

  admit(socket: TLSSocket, { certificate: peer, address }: Visitor): Identity | undefined {
    const { chain, objection } = this.#certificates.inUse.credentials.trust.judge(presentedBy(peer));
    const identity = objection ? undefined : identify(peer);
    const holder = holderOf(peer);
    const refuse = (operation: Refusal["operation"], problem: string): void =>
      this.onRefusal?.({ operation, holder, address, reason: `the certificate ${problem}` });
    if (identity) this.open.add(socket, chain, (problem) => refuse("disconnect", problem));
    else refuse("connect", objection ?? NO_ROLE);
    return identity;
  }

  noteRefusal({ certificate, address }: Visitor, cause: string): void {
    const problem = cause === "CERT_HAS_EXPIRED" ? "has expired" : "is not trusted";
    const reason = `the certificate, which claims to be "${holderOf(certificate).name}", ${problem} (${cause})`;
    this.onRefusal?.({ operation: "connect", holder: undefined, address, reason });
  }

  readonly dial = (endpoint: Endpoint, options: DialOptions): Promise<TLSSocket> => {
    const vet: DialOptions["vet"] = (presented, socket) => {
      // Read the trust now and not before dialling, in case a new list was loaded during the handshake.
      const { chain, objection } = this.#certificates.inUse.credentials.trust.judge(presented);
      if (!objection) this.open.add(socket, chain, () => {});
      return objection;
    };
    const { secureContext } = this.#certificates.inUse.credentials;
    return dial(endpoint, { ...options, secureContext, vet }) as Promise<TLSSocket>;
  };
}
