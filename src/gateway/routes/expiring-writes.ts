// `?ttlMs`: a write under a lease of its own, which nobody renews.
import type { IncomingHttpHeaders } from "node:http";
import type { Client } from "../../client/client.js";
import { InvalidArgumentError, LogCabinError } from "../../client/errors.js";

const REVOKE_TIMEOUT_MS = 1000;

export function refuseWithTtl(query: { lease?: number; noLease?: boolean }, headers: IncomingHttpHeaders): void {
  if (query.lease !== undefined || query.noLease) {
    throw new InvalidArgumentError('"ttlMs" gives the file a new lease, so it takes neither "lease" nor "noLease"');
  }
  if (headers["idempotency-key"] === undefined) return;
  const remedy = "get a lease from POST /v1/leases, and write with ?lease=ID and the key";
  throw new InvalidArgumentError(
    `"ttlMs" grants a new lease each time, so it cannot be repeated under an Idempotency-Key; ${remedy}`,
  );
}

/** A lease that may have been granted has no file, so the write itself is in no doubt. */
function throwAsNotWritten(error: unknown): never {
  if (!(error instanceof LogCabinError && error.mayHaveBeenApplied)) throw error;
  const Kind = error.constructor as typeof LogCabinError;
  throw new Kind(`nothing was written, for want of a lease: ${error.message.replace(/ \([^(]*\)$/, "")}`);
}

export async function writeExpiring(
  client: Client,
  ttlMs: number,
  defaultLabel: string,
  write: (lease: number) => Promise<number>,
): Promise<{ revision: number; lease: number; ttlMs: number }> {
  const lease = await client.grantLease(ttlMs, { renew: false, defaultLabel }).catch(throwAsNotWritten);
  try {
    return { revision: await write(lease.id), lease: lease.id, ttlMs };
  } catch (error) {
    // Revoking it after a write that did land would remove the file early.
    if (error instanceof LogCabinError && !error.mayHaveBeenApplied) {
      await lease.revoke({ timeoutMs: REVOKE_TIMEOUT_MS }).catch(() => {});
    }
    throw error;
  }
}
