// Who may talk to the gateway: the Host and Origin rules, and the token.
import { timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { InvalidArgumentError, PermissionError } from "../../client/errors.js";
import { checkOrigin } from "./origin.js";
import { Refusal } from "./problems.js";

const HOST = /^(\[[0-9a-f:.]+\]|[\w.-]+?)\.?(?::\d{1,5})?$/;
const LOOPBACK_NAME = /^(?:localhost|127(?:\.\d{1,3}){3}|\[::1\])$/;
const BEARER = /^bearer +(\S+)$/i;

interface GuardOptions {
  readonly token: string | undefined;
  /** Names to answer to besides loopback's. Undefined allows any, which only a token makes safe. */
  readonly hosts: readonly string[] | undefined;
  /** Routes that answer whatever the Host is, and with none. */
  readonly anyHostRoutes: readonly string[];
  /** Routes that say nothing of the cluster's data, and need no token. */
  readonly openRoutes: readonly string[];
}

export class Guard {
  readonly #token: Buffer | undefined;
  readonly #hosts: readonly string[] | undefined;
  readonly #anyHostRoutes: readonly string[];
  readonly #openRoutes: readonly string[];
  /** Nearly every request names the same host as the one before it. */
  #lastGoodHost: string | undefined;

  constructor({ token, hosts, anyHostRoutes, openRoutes }: GuardOptions) {
    this.#token = token === undefined ? undefined : Buffer.from(token);
    this.#hosts = hosts?.map((host) => host.toLowerCase());
    this.#anyHostRoutes = anyHostRoutes;
    this.#openRoutes = openRoutes;
  }

  /** Throws the reason for refusing the request. */
  check(request: IncomingMessage): void {
    const { headers, url = "" } = request;
    const { host = "", authorization } = headers;
    if (host !== this.#lastGoodHost && !this.#anyHostRoutes.includes(url)) this.#checkHost(host);
    checkOrigin(request);
    // Images, scripts and links carry no Origin. A link from elsewhere may open the console, and nothing else.
    const site = headers["sec-fetch-site"];
    if (site !== undefined && site !== "same-origin" && site !== "none" && url !== "/") {
      throw new PermissionError("another site's page may not use this gateway");
    }
    if (this.#token && !this.#openRoutes.includes(url)) this.#checkToken(this.#token, authorization);
  }

  /**
   * Stops DNS rebinding. A page whose name is pointed at this address passes the Origin check, but its Host is wrong.
   */
  #checkHost(host: string): void {
    const name = HOST.exec(host.toLowerCase())?.[1];
    if (name === undefined) throw new InvalidArgumentError("the Host header is missing or malformed");
    if (this.#hosts && !this.#hosts.includes(name) && !LOOPBACK_NAME.test(name)) {
      throw new PermissionError(`this gateway does not answer to the name ${name}; --allow-host adds a name`);
    }
    this.#lastGoodHost = host;
  }

  #checkToken(token: Buffer, authorization: string | undefined): void {
    const given = Buffer.from(BEARER.exec(authorization ?? "")?.[1] ?? "");
    const sameLength = given.length === token.length;
    if (timingSafeEqual(sameLength ? given : token, token) && sameLength) return;
    const problem = given.length > 0 ? "the token is wrong" : "this gateway needs a token";
    const error = new PermissionError(`${problem}; send the header "Authorization: Bearer TOKEN"`);
    throw new Refusal(401, error, { "www-authenticate": 'Bearer realm="logcabin"' });
  }
}

export function readOnlyError(): PermissionError {
  return new PermissionError("this gateway was started with --read-only, so it changes nothing");
}
