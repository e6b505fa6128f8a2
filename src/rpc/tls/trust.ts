import { X509Certificate } from "node:crypto";
import type { DetailedPeerCertificate } from "node:tls";
import { formatTime } from "../../text/expiry.js";
import { isRevoked, type RevocationList } from "./revocation.js";

const MAX_CHAIN_LENGTH = 16;

/** A holder's own certificate, and then those of its issuers. */
export type Chain = readonly [X509Certificate, ...X509Certificate[]];

export function oneLineName(name: string | undefined): string {
  return (name ?? "").replaceAll("\n", ", ");
}

/** With its first day, since an authority often has its predecessor's name. */
export function describeAuthority({ subject, validFrom }: X509Certificate): string {
  return `"${oneLineName(subject)}" (valid from ${formatTime(Date.parse(validFrom))})`;
}

export function expiryOf(chain: readonly X509Certificate[]): number {
  return Math.min(...chain.map(({ validTo }) => Date.parse(validTo)));
}

export function findDateProblem({ validFrom, validTo }: X509Certificate): string | undefined {
  const [from, to] = [Date.parse(validFrom), Date.parse(validTo)];
  if (Date.now() >= to) return `expired on ${formatTime(to)}`;
  return Date.now() < from ? `is not valid until ${formatTime(from)}` : undefined;
}

export function isIssuedBy(certificate: X509Certificate, issuer: X509Certificate): boolean {
  return certificate.checkIssued(issuer) && certificate.verify(issuer.publicKey);
}

/** What the other side of a connection sent. Node links these by name alone, so they prove nothing yet. */
export function presentedBy(peer: DetailedPeerCertificate): Chain {
  const links = new Set([peer]);
  for (const { issuerCertificate } of links) {
    if (issuerCertificate && links.size < MAX_CHAIN_LENGTH) links.add(issuerCertificate);
  }
  return Array.from(links, ({ raw }) => new X509Certificate(raw)) as unknown as Chain;
}

interface Verdict {
  /** The chain of issuers, as far as it could be followed. */
  readonly chain: Chain;
  /** Why it is refused, worded to follow "the certificate". Undefined when it is good. */
  readonly objection: string | undefined;
}

/** Whose certificates are good at this moment. It adds to OpenSSL's checks at the handshake, and can be asked again later. */
export class Trust {
  readonly lists: readonly RevocationList[];
  readonly authorities: readonly X509Certificate[];

  constructor(authorities: readonly X509Certificate[], lists: readonly RevocationList[]) {
    this.authorities = authorities;
    this.lists = lists;
  }

  judge(presented: Chain): Verdict {
    const chain = this.#follow(presented);
    return { chain, objection: this.#findObjection(chain) };
  }

  /** For a chain that `judge` returned. Checks no signature while all is well, so it can run over every connection. */
  judgeAgain(chain: Chain): Verdict {
    return this.#findObjection(chain) ? this.judge(chain) : { chain, objection: undefined };
  }

  isAnchored(chain: Chain): boolean {
    const top = chain.at(-1)?.fingerprint256;
    return this.authorities.some(({ fingerprint256 }) => fingerprint256 === top);
  }

  #follow([own, ...others]: Chain): Chain {
    const chain: [X509Certificate, ...X509Certificate[]] = [own];
    for (let top = own; chain.length < MAX_CHAIN_LENGTH; ) {
      const isAnchored = this.isAnchored(chain);
      if (isAnchored && top.subject === top.issuer) break;
      const findIssuer = (candidates: readonly X509Certificate[]): X509Certificate | undefined => {
        const issuers = candidates.filter((each) => !chain.includes(each) && isIssuedBy(top, each));
        return issuers.find((each) => !findDateProblem(each)) ?? issuers[0];
      };
      const issuer = findIssuer(this.authorities) ?? findIssuer(isAnchored ? [] : others.filter(({ ca }) => ca));
      if (!issuer) break;
      chain.push(issuer);
      top = issuer;
    }
    return chain;
  }

  #findObjection(chain: Chain): string | undefined {
    if (!this.isAnchored(chain))
      return `comes from "${oneLineName(chain.at(-1)?.issuer)}", which is not a trusted authority`;
    for (const [at, link] of chain.entries()) {
      const issuer = chain[at + 1] ?? (link.subject === link.issuer ? link : undefined);
      const problem = isRevoked(link, issuer, this.lists) ? "is revoked" : findDateProblem(link);
      if (problem) return link === chain[0] ? problem : `depends on "${oneLineName(link.subject)}", which ${problem}`;
    }
    return undefined;
  }
}
