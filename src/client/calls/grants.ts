// Asks for a lease, with its label.
import { extended } from "../../protocol/generated/messages.js";
import { findLabelProblem, fitLabel } from "../../protocol/labels.js";
import { encode, toNumber } from "../../protocol/values.js";
import type { Platform } from "../../rpc/platform.js";
import { wholeNumber } from "../arguments.js";
import { limitsOf } from "../cluster/request.js";
import { LimitError, UnsupportedError } from "../errors.js";
import type { Session } from "../sessions/session.js";
import type { GrantOptions } from "../types.js";
import { type runCommand, runEnvelope } from "./transactions.js";

function explainUnsupported(error: unknown): never {
  if (!(error instanceof UnsupportedError)) throw error;
  const message = `this cluster cannot keep a label, so leave the label out: ${error.message}`;
  throw new UnsupportedError(message, { mayHaveBeenApplied: error.mayHaveBeenApplied });
}

export function describeGrant(
  platform: Platform,
  ttlMs: number,
  { label, defaultLabel }: GrantOptions,
): { readonly ttl: number; readonly label: string } {
  const ttl = wholeNumber(ttlMs, "ttlMs");
  const problem = label && findLabelProblem(label);
  if (problem) throw new LimitError(problem);
  return { ttl, label: label ?? fitLabel(defaultLabel ?? platform.describeProcess()) };
}

/**
 * Resolves to the lease's id. The caller's own label goes in an envelope, which an old cluster refuses. A default one
 * goes in the released format that `run` sends, where an old cluster skips it.
 */
export async function requestLease(
  session: Session,
  run: typeof runCommand,
  ttlMs: number,
  options: GrantOptions,
): Promise<number> {
  const grant = describeGrant(session.channel.cluster.platform, ttlMs, options);
  const limits = limitsOf(options);
  if (!options.label) {
    return toNumber((await run(session, { grantLease: grant.ttl, defaultLabel: grant.label }, limits)).revision);
  }
  const envelope = { kind: "grantLease", body: encode(extended.LeaseGrant, grant) };
  return toNumber((await runEnvelope(session, envelope, limits).catch(explainUnsupported)).revision);
}
