import type { VNode } from "preact";
import { type ClusterHistory, type Happening, hasFinding, highest, nameOf, ratesOf, spaceOf } from "../data/cluster.js";
import type { Live } from "../data/live.js";
import { linkTo } from "../data/place.js";
import type { Member } from "../data/types.js";
import { Facts } from "../parts/facts.js";
import { count, size } from "../parts/format.js";
import { Gauge } from "../parts/gauge.js";
import { Freshness } from "../parts/notice.js";
import { Plot } from "../parts/plot.js";
import { SelfChecks } from "./checks.js";

interface Verdict {
  readonly tone: "good" | "warn" | "bad";
  readonly text: string;
}

const NO_GATEWAY: Verdict = { tone: "bad", text: "No gateway" };

function isWell(member: Member): boolean {
  return !member.problem && !hasFinding(member);
}

export function verdictOf({ data, error }: Live<ClusterHistory>): Verdict | undefined {
  if (error || !data) return error && NO_GATEWAY;
  if (data.health.leader === null) return { tone: "bad", text: "No leader" };
  return data.health.members.every(isWell) ? { tone: "good", text: "Healthy" } : { tone: "warn", text: "Degraded" };
}

function MemberCard({ member, leader }: { member: Member; leader: string | null }): VNode {
  const { address, reachable, problem, term, commitIndex, lag, version, storageBytes } = member;
  // One that is cut off believes for a moment that it still leads.
  const role = member.role === "leader" && member.id !== leader ? "former leader" : member.role;
  const tone = !reachable ? "bad" : !isWell(member) ? "warn" : role === "leader" ? "good" : "plain";
  const facts = { Term: count(term), Commit: count(commitIndex), Lag: count(lag), Storage: size(storageBytes) };
  return (
    <li class={`card member ${tone}`} aria-label={nameOf(member)}>
      <div class="spread">
        <h3>{nameOf(member)}</h3>
        <span class={`badge ${tone}`}>{reachable ? (role ?? "not a member") : "unreachable"}</span>
      </div>
      <p class="hint mono">
        {address}
        {version && ` · ${version}`}
      </p>
      {term !== undefined && <Facts facts={facts} />}
      {problem && <p class="problem">{problem}</p>}
      {!!member.warnings?.length && <p class="problem warn">{member.warnings.join("; ")}</p>}
    </li>
  );
}

function Happenings({ happenings }: { happenings: readonly Happening[] }): VNode {
  if (happenings.length === 0) return <p class="hint">Elections and failures appear here while this page is open.</p>;
  return (
    <ol class="card happenings">
      {happenings.map(({ at, tone, text }) => (
        <li key={at + text}>
          <time class="mono">{new Date(at).toLocaleTimeString("en-GB")}</time>
          <span class={`dot ${tone}`} />
          {text}
        </li>
      ))}
    </ol>
  );
}

export function ClusterView({ live }: { live: Live<ClusterHistory> }): VNode {
  if (!live.data) return <Freshness live={live} />;
  const { health, samples, happenings } = live.data;
  const { tone, text } = verdictOf(live) ?? NO_GATEWAY;
  const healthy = health.members.filter(isWell).length;
  const facts = {
    "Healthy members": `${healthy} of ${health.members.length}`,
    "Failures it can take": count(health.failuresTolerated),
    Term: count(highest(health, "term")),
    Committed: count(highest(health, "commitIndex")),
  };
  const lags = samples.map((sample) => ({ at: sample.at, value: highest(sample.health, "lag") ?? 0 }));
  return (
    <>
      <Freshness live={live} />
      <section class={`card overview ${tone}`}>
        <div>
          <h1>
            <span class={`dot ${tone}`} /> {text}
          </h1>
          <p>
            {live.error && "When it last answered: "}
            {health.summary}
          </p>
        </div>
        <Facts facts={facts} />
      </section>
      <h2>Members</h2>
      <ul class="grid">
        {health.members.map((member) => (
          <MemberCard key={member.address} member={member} leader={health.leader} />
        ))}
      </ul>
      <h2>Self-checks</h2>
      <SelfChecks members={health.members} />
      {spaceOf(health) && <h2>Space</h2>}
      <Gauge health={health}>
        <a href={linkTo("space")}>See what takes it</a>
      </Gauge>
      <h2>Activity</h2>
      <div class="grid">
        <Plot title="Commits per second" points={ratesOf(samples, "commitIndex")} format={count} />
        <Plot title="Stored per second" points={ratesOf(samples, "storageBytes")} format={size} />
        <Plot title="Largest lag, in entries" points={lags} format={count} />
      </div>
      <h2>Events</h2>
      <Happenings happenings={happenings} />
    </>
  );
}
