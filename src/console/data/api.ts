// Calls to the gateway's public routes.
import { type Bytes, namesOf, percentEncode } from "./bytes.js";

/** Several gateways may share an origin, each under a proxy's sub-path. */
const TOKEN_KEY = `logcabin-token ${location.pathname}`;
/** Raised on the window when the gateway wants a token, or another one. */
export const TOKEN_NEEDED = "token-needed";

/** A refusal by the gateway, or with status 0, no answer at all. */
export class ApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export function isConflict(error: unknown): boolean {
  return error instanceof ApiError && error.status === 412;
}

/** Kept for this tab alone, and never in a cookie or a URL, where other pages could make use of it. */
export function setToken(token: string): void {
  sessionStorage.setItem(TOKEN_KEY, token);
}

/** Browsers and proxies resolve a name such as `..` in a URL. So this leads to the last directory before any such name. */
export function urlAtOrAbove(kind: "watch" | "locks", path: Bytes): string {
  const names = namesOf(path);
  const dots = names.findIndex((name) => name === "." || name === "..");
  return `v1/${kind}/${names
    .slice(0, dots < 0 ? undefined : dots)
    .map(percentEncode)
    .join("/")}`;
}

export interface Call extends RequestInit {
  readonly headers?: Record<string, string>;
  /** For a POST, which may also only read. */
  readonly changes?: boolean;
}

export async function send(url: string, call: Call = {}): Promise<Response> {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const headers = { ...call.headers, ...(token !== null && { authorization: `Bearer ${token}` }) };
  const response = await fetch(url, { ...call, headers }).catch(() => {
    const changes = call.changes || call.method === "DELETE";
    const doubt = changes ? " The change may have been applied." : "";
    throw new ApiError(0, `The gateway does not answer.${doubt}`);
  });
  if (response.ok) return response;
  if (response.status === 401) dispatchEvent(new Event(TOKEN_NEEDED));
  const { detail }: { detail?: string } = await response.json().catch(() => ({}));
  throw new ApiError(response.status, detail ?? `The gateway answered with status ${response.status}.`);
}

export async function fetchJson<Answer>(url: string, call?: Call): Promise<Answer> {
  return (await send(url, call)).json();
}
