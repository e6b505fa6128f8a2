// What each member has found by checking itself.
import type { VNode } from "preact";
import { nameOf } from "../data/cluster.js";
import type { Checks, Member } from "../data/types.js";
import { Facts } from "../parts/facts.js";
import { count, duration } from "../parts/format.js";

const FINDINGS: Readonly<Record<string, readonly [tone: string, text: string]>> = {
  reloading: ["warn", "reloading"],
  givenUp: ["bad", "gave up reloading"],
  disputed: ["bad", "in dispute"],
  damaged: ["bad", "disk damaged"],
};

function verdictOf({ outcome, agreedRevision, stateCheckedAt, diskCheckedAt }: Checks): readonly [string, string] {
  if (outcome !== "ok") return FINDINGS[outcome] ?? ["bad", outcome];
  return agreedRevision || stateCheckedAt || diskCheckedAt ? ["good", "passed"] : ["plain", "not checked yet"];
}

function ago(time: string | null): string {
  return time ? `${duration(Math.max(0, 1000 * Math.floor((Date.now() - Date.parse(time)) / 1000)))} ago` : "not yet";
}

function factsOf({ agreedRevision, stateCheckedAt, diskCheckedAt, reloads }: Checks): Record<string, string> {
  return {
    "Agreed through": agreedRevision ? count(agreedRevision) : "not yet",
    "Whole state": ago(stateCheckedAt),
    Disk: ago(diskCheckedAt),
    ...(reloads > 0 && { Reloads: count(reloads) }),
  };
}

function CheckCard({ member }: { member: Member }): VNode {
  const { checks, reachable } = member;
  const [tone, text] = checks ? verdictOf(checks) : ["plain", reachable ? "not reported" : "unknown"];
  return (
    <li class="card">
      <div class="spread">
        <h3>{nameOf(member)}</h3>
        <span class={`badge ${tone}`}>{text}</span>
      </div>
      {checks && <Facts facts={factsOf(checks)} />}
    </li>
  );
}

export function SelfChecks({ members }: { members: readonly Member[] }): VNode {
  return (
    <ul class="grid checks">
      {members.map((member) => (
        <CheckCard key={member.address} member={member} />
      ))}
    </ul>
  );
}
