// The one check of a server's certificates, for `--test`, a start and a reload.
import { once } from "node:events";
import net from "node:net";
import { duplexPair } from "node:stream";
import tls from "node:tls";
import { isLoopback, isWildcard, parseAddresses } from "../../rpc/address.js";
import { describeNetworkError } from "../../rpc/dial.js";
import { identify, namesHost } from "../../rpc/identity.js";
import type { Credentials, TlsFiles } from "../../rpc/tls/credentials.js";
import { TlsFileError } from "../../rpc/tls/pem.js";
import { type Chain, describeAuthority, oneLineName } from "../../rpc/tls/trust.js";
import type { Loaded } from "../../rpc/tls-reloader.js";

export interface Checked extends Loaded {
  /** The server's own, up to its authority. */
  readonly chain: Chain;
  /** A warning, set when the certificate names none of the server's hosts, but may name an alias of one. */
  readonly misnamed: string | undefined;
  readonly warnings: readonly string[];
  readonly listWarnings: readonly string[];
}

export function describeOwnProblem(files: TlsFiles, objection: string): string {
  const remedy = objection.includes("not valid until") ? "wait, or correct the clock" : "replace it with a new one";
  return `the certificate in ${files.cert} ${objection}; ${remedy}`;
}

function checkChain({ own, trust }: Credentials, files: TlsFiles): Chain {
  const { chain, objection } = trust.judge(own);
  if (!objection) return chain;
  if (trust.isAnchored(chain)) throw new TlsFileError(describeOwnProblem(files, objection));
  const remedy = `it must be issued by one in ${files.ca}, with any intermediate authority after it in its own file`;
  throw new TlsFileError(`the certificate in ${files.cert} ${objection}; ${remedy}`);
}

function checkRole([own]: Chain, files: TlsFiles): void {
  if (identify(own.toLegacyObject())?.role === "peer") return;
  const remedy = "a server's needs OU=peer, no other role, and no subtrees";
  throw new TlsFileError(`the certificate in ${files.cert} is for "${oneLineName(own.subject)}"; ${remedy}`);
}

function checkNames([own]: Chain, files: TlsFiles, addresses: string): Pick<Checked, "misnamed" | "warnings"> {
  const hosts = [...new Set(parseAddresses(addresses).map(({ host }) => host))];
  const unnamed = hosts.filter((host) => !namesHost(own, host));
  if (unnamed.length === 0) return { misnamed: undefined, warnings: [] };
  const subject = `the certificate in ${files.cert} is for ${own.subjectAltName ?? oneLineName(own.subject)}`;
  if (unnamed.some(isWildcard)) {
    const doubt = `cannot tell whether that is the host that others dial, as this server is at ${addresses}`;
    return { misnamed: undefined, warnings: [`${subject}; ${doubt}; set advertiseAddresses`] };
  }
  const remedy = "add the host to its subjectAltName, or set advertiseAddresses to a name that it has";
  const text = `${subject}, and does not name this server's host ${unnamed.join(" or ")}; ${remedy}`;
  if (unnamed.length < hosts.length) return { misnamed: undefined, warnings: [text] };
  const hasHostName = /(^|, )DNS:/.test(own.subjectAltName ?? "DNS:");
  const mayHaveAlias = (host: string): boolean =>
    isLoopback(host) ? namesHost(own, "localhost") : hasHostName && net.isIP(host) !== 0;
  if (hosts.some(mayHaveAlias)) return { misnamed: text, warnings: [] };
  throw new TlsFileError(text);
}

/** The server shakes hands with itself, in memory, so that OpenSSL checks key usages, constraints and key strength. */
async function checkHandshake({ contextOptions, secureContext }: Credentials, files: TlsFiles): Promise<void> {
  const [near, far] = duplexPair();
  const server = tls.createServer({ ...contextOptions, requestCert: true, rejectUnauthorized: false });
  const accepted = new Promise<tls.TLSSocket>((resolve, reject) => {
    server.on("secureConnection", (socket) => resolve(socket.on("error", reject))).on("tlsClientError", reject);
  });
  server.emit("connection", far);
  const anyName = { rejectUnauthorized: false, checkServerIdentity: (): undefined => undefined };
  const client = tls.connect({ socket: near, secureContext, ...anyName }).on("error", () => {});
  const cause = await Promise.all([accepted, once(client, "secureConnect")]).then(
    ([socket]) => client.authorizationError ?? socket.authorizationError,
    describeNetworkError,
  );
  for (const stream of [client, near, far]) stream.destroy();
  if (!cause) return;
  const remedy = String(cause).includes("PURPOSE")
    ? "its extendedKeyUsage needs both serverAuth and clientAuth, and its issuers must be authorities"
    : `\`openssl verify -partial_chain -CAfile ${files.ca} -untrusted ${files.cert} ${files.cert}\` says more`;
  throw new TlsFileError(`the certificate in ${files.cert} fails a handshake with itself (${cause}); ${remedy}`);
}

/** Lists without an authority, and authorities without a list. Either is what a half-done change of authority leaves. */
export function doubtsAboutLists({ own, trust }: Credentials, files: TlsFiles): string[] {
  const { lists, authorities } = trust;
  if (lists.length === 0) return [];
  const doubts: string[] = [];
  if (lists.some(({ signer }) => !signer)) {
    const doubt = `a list in ${files.crl} is enforced although its signature cannot be checked, as ${files.ca} lacks its issuer`;
    doubts.push(
      `${doubt}; if that is an intermediate authority below a trusted one, add it; otherwise remove the list`,
    );
  }
  // A root often leaves lists to the intermediate that issues the certificates.
  const listed = lists.flatMap(({ signer }) => (signer ? trust.judge([signer, ...own]).chain : []));
  const [unlisted, ...more] = authorities.filter(
    ({ publicKey }) => !listed.some((each) => each.publicKey.equals(publicKey)),
  );
  if (unlisted) {
    const whom = describeAuthority(unlisted) + (more.length > 0 ? `, nor from ${more.length} more in ${files.ca}` : "");
    doubts.push(`${files.crl} has no list from ${whom}, so what it revoked is let in; add its list to that file`);
  }
  return doubts;
}

/** Rejects with a `TlsFileError` when the files cannot work for a server at these addresses. */
export async function checkCertificates(loaded: Loaded, files: TlsFiles, addresses: string): Promise<Checked> {
  const { credentials } = loaded;
  const chain = checkChain(credentials, files);
  checkRole(chain, files);
  const names = checkNames(chain, files, addresses);
  await checkHandshake(credentials, files);
  return { ...loaded, chain, ...names, listWarnings: doubtsAboutLists(credentials, files) };
}
