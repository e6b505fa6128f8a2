import { type Call, fetchJson } from "./api.js";
import { type Bytes, fromText, visible } from "./bytes.js";
import type { Lease, LeaseDetails } from "./types.js";

export async function loadLeases(call: Call): Promise<readonly Lease[]> {
  return (await fetchJson<{ leases: readonly Lease[] }>("v1/leases?labels", call)).leases;
}

export function loadLease(id: number, call: Call): Promise<LeaseDetails> {
  return fetchJson(`v1/leases/${id}`, call);
}

export function pathsOf({ paths }: LeaseDetails): Bytes[] {
  return paths.map((path) => (typeof path === "string" ? fromText(path) : atob(path.pathBase64)));
}

/** For a label or an owner, which are anyone's text. */
export function shown(text: string): string {
  return visible(fromText(text));
}
