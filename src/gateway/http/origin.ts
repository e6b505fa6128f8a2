// Whether a request that a browser sent is from one of the gateway's own pages.
import type { IncomingMessage } from "node:http";
import { PermissionError } from "../../client/errors.js";

const ORIGIN = /^(https?):\/\/(.*?)(?::(\d+))?$/;
const USUAL_PORTS: Readonly<Record<string, string>> = { http: "80", https: "443" };

/**
 * Another origin's page can read no answer, and needs the gateway's leave, which it never gets, for any change but a
 * POST such as a form could send.
 */
function couldBeForged({ method, headers }: IncomingMessage): boolean {
  if (method !== "POST" || headers["sec-fetch-site"] === "same-origin") return false;
  return !/^application\/json\b/i.test(headers["content-type"] ?? "") && !/^bearer /i.test(headers.authorization ?? "");
}

/** The scheme is not compared, because a proxy in front may be the one that speaks HTTPS. */
export function checkOrigin(request: IncomingMessage): void {
  const { host = "", origin } = request.headers;
  if (origin === undefined) return;
  const [, scheme = "", name, port] = ORIGIN.exec(origin.toLowerCase()) ?? [];
  const own = host.toLowerCase();
  if (name !== undefined && own === `${name}:${port ?? USUAL_PORTS[scheme]}`) return;
  const refusal = `pages from ${JSON.stringify(origin)} may not use this gateway; only its own may`;
  if (own !== name) throw new PermissionError(refusal);
  // Host has no port. If Origin has one, either a proxy dropped it, or the page is another program's on the same host.
  if (port === undefined || !couldBeForged(request)) return;
  const remedy = 'have the proxy keep the port in Host, or send "Content-Type: application/json"';
  throw new PermissionError(`${refusal}. If this is one of its own, ${remedy}`);
}
