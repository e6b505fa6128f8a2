// What the audit trail, the log and the metrics are told of a connection's requests.
import { type Change, stepsOf } from "../../protocol/zookeeper/changes.js";
import { Code, nameOfCode, nameOfOp, Op } from "../../protocol/zookeeper/codes.js";
import type { Result } from "../../state/znodes/znodes.js";
import type { Actor } from "../audit/audit-trail.js";
import { pathText } from "../audit/describe-calls.js";
import type { Credentials } from "./credentials.js";
import { type DoorParts, warn } from "./parts.js";

export interface Requester extends Actor {
  readonly session: number;
}

/** The users of its digests, without their hashes. */
function detailsOf({ session }: Requester, credentials: Credentials): object {
  const users = credentials.logins().flatMap((login) => /^digest:([^:]*)/s.exec(login)?.[1] ?? []);
  return {
    protocol: "zookeeper",
    session,
    users: users.length > 0 ? users.map((user) => Buffer.from(user, "latin1").toString()) : undefined,
  };
}

/** `result` is undefined if this member will never learn it. */
export function recordChange(
  parts: DoorParts,
  requester: Requester,
  credentials: Credentials,
  change: Change,
  result: Result | undefined,
): void {
  if (result?.why) warn(parts, result.why.slice(0, 12), `refused a request from ${requester.address}: ${result.why}`);
  if (!parts.audit) return;
  const paths = stepsOf(change).flatMap(({ op, path }, at) =>
    op === Op.check ? [] : pathText(credentials.inTree((result?.steps?.[at] ?? result)?.path ?? path)),
  );
  const operations =
    change.op === Op.multi ? change.steps.flatMap(({ op }) => (op === Op.check ? [] : nameOfOp(op))) : undefined;
  parts.audit.record(requester, {
    operation: nameOfOp(change.op),
    paths,
    revision: result && parts.stateMachine.state.tree.revision,
    outcome: !result ? "unknown" : result.code === Code.noAuth ? "denied" : nameOfCode(result.code),
    details: { ...detailsOf(requester, credentials), operations },
  });
}

/** For what the caller's certificate does not allow. ZooKeeper's error has no room for the reason, so it is logged. */
export function recordDenial(
  parts: DoorParts,
  requester: Requester,
  credentials: Credentials,
  request: { readonly op: number; readonly path: string; readonly reason: string },
): void {
  const { op, path, reason } = request;
  parts.counters.refusals.permission++;
  warn(parts, "denial", `denied ${nameOfOp(op)} to ${requester.address}: ${reason}`);
  const details = { ...detailsOf(requester, credentials), reason };
  parts.audit?.record(requester, {
    operation: nameOfOp(op),
    paths: [pathText(credentials.inTree(path))],
    outcome: "denied",
    details,
  });
}
