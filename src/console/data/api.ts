// Calls to the gateway's public routes.
import { type Bytes, percentEncode } from "./bytes.js";

const TOKEN_KEY = "logcabin-token";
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

/** Slashes are encoded too, or the browser would resolve a name such as `..`. */
export function treeUrl(kind: "files" | "directories" | "watch" | "locks", path: Bytes): string {
  return `v1/${kind}/${percentEncode(path)}`;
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
    const changes = call.changes || call.method === "PUT" || call.method === "DELETE";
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
