// A request's URL, read as bytes. Routers decode URLs as UTF-8, which cannot name every file.
import type { IncomingMessage } from "node:http";
import { InvalidArgumentError } from "../../client/errors.js";
import { pathToText } from "../../client/paths.js";

const TREE_ROUTE = /^(\/v1\/(?:files|directories|watch|locks))(?=[/?]|$)([^?]*)/;
const ABSOLUTE = /^https?:\/\/([^/?#]*)\/?(.*)$/i;
const STRAY_PERCENT = /%(?![0-9a-f]{2})/i;
const ESCAPE = /%([0-9a-f]{2})/gi;

interface WithUrl {
  readonly originalUrl: string;
}

/** A target may be a whole URL. Its host then counts instead of the Host header, as RFC 9112 has it. */
export function adoptAbsoluteTarget(request: IncomingMessage): string {
  const { url = "" } = request;
  const [, host, rest] = (url.startsWith("/") ? undefined : ABSOLUTE.exec(url)) ?? [];
  if (host === undefined) return url;
  request.headers.host = host;
  return Object.assign(request, { originalUrl: `/${rest}` }).originalUrl;
}

/** What the router sees: no query, a stand-in for the tree's path, and nothing that it would decode. */
export function routableUrl(url: string): string {
  const route = TREE_ROUTE.exec(url)?.[1];
  if (route) return `${route}/-`;
  return /^\/[\w/.-]*(?=\?|$)/.exec(url)?.[0] ?? "/unknown";
}

function percentDecode(text: string): Buffer {
  if (!text.includes("%")) return Buffer.from(text, "latin1");
  if (STRAY_PERCENT.test(text)) {
    throw new InvalidArgumentError('the URL has a "%" without two hex digits after it; write a percent sign as %25');
  }
  const decoded = text.replace(ESCAPE, (_, digits: string) => String.fromCharCode(Number.parseInt(digits, 16)));
  return Buffer.from(decoded, "latin1");
}

/** The tree's path as it was sent, still encoded. */
export function encodedPathOf({ originalUrl }: WithUrl): string {
  return TREE_ROUTE.exec(originalUrl)?.[2] || "/";
}

/** As bytes, which the library takes as they are: `.` and `..` are plain names, and lead nowhere else. */
export function pathOf(request: WithUrl): Buffer {
  return percentDecode(encodedPathOf(request));
}

/** In order, repeats included. Bytes that are not UTF-8 are escaped as the library escapes them in names. */
export function queryOf({ originalUrl }: WithUrl): [name: string, value: string][] {
  const start = originalUrl.indexOf("?");
  if (start < 0) return [];
  const decode = (text: string): string => pathToText(percentDecode(text.replaceAll("+", " ")));
  const pairs = originalUrl.slice(start + 1).split("&");
  return pairs.filter(Boolean).map((pair) => {
    const [name = "", ...value] = pair.split("=");
    return [decode(name), decode(value.join("="))];
  });
}
