// Asks for a lease, with its label.
import { extended } from "../../protocol/generated/messages.js";
import { findLabelProblem, fitLabel } from "../../protocol/labels.js";
import { encode, toNumber } from "../../protocol/values.js";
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
  const [ttl, label, limits] = [wholeNumber(ttlMs, "ttlMs"), options.label, limitsOf(options)];
  if (!label) {
    const { platform } = session.channel.cluster;
    const defaultLabel = label ?? fitLabel(options.defaultLabel ?? platform.describeProcess());
    return toNumber((await run(session, { grantLease: ttl, defaultLabel }, limits)).revision);
  }
  const problem = findLabelProblem(label);
  if (problem) throw new LimitError(problem);
  const envelope = { kind: "grantLease", body: encode(extended.LeaseGrant, { ttl, label }) };
  return toNumber((await runEnvelope(session, envelope, limits).catch(explainUnsupported)).revision);
}
