import type { VNode } from "preact";
import { type ClusterHistory, type Happening, highest, nameOf, ratesOf } from "../data/cluster.js";
import type { Health, Member } from "../data/types.js";
import { count, size } from "../parts/format.js";
import { Plot } from "../parts/plot.js";

export function verdictOf({ leader, members }: Health): { tone: "good" | "warn" | "bad"; text: string } {
  if (leader === null) return { tone: "bad", text: "No leader" };
  return members.some(({ problem }) => problem)
    ? { tone: "warn", text: "Degraded" }
    : { tone: "good", text: "Healthy" };
}

function Facts({ facts }: { facts: Readonly<Record<string, string>> }): VNode {
  return (
    <dl class="facts">
      {Object.entries(facts).map(([label, value]) => (
        <div key={label}>
          <dt>{label}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

function MemberCard({ member }: { member: Member }): VNode {
  const { address, reachable, problem, role, term, commitIndex, lag, version, storageBytes } = member;
  const tone = !reachable ? "bad" : problem ? "warn" : role === "leader" ? "good" : "plain";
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
      {member.warnings && <p class="problem warn">{member.warnings.join("; ")}</p>}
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

export function ClusterView({ history: { health, samples, happenings } }: { history: ClusterHistory }): VNode {
  const { tone, text } = verdictOf(health);
  const healthy = health.members.filter(({ problem }) => !problem).length;
  const facts = {
    "Healthy members": `${healthy} of ${health.members.length}`,
    "Failures it can take": count(health.failuresTolerated),
    Term: count(highest(health, "term")),
    Committed: count(highest(health, "commitIndex")),
  };
  const lags = samples.map((sample) => ({ at: sample.at, value: highest(sample.health, "lag") ?? 0 }));
  return (
    <>
      <section class={`card overview ${tone}`}>
        <div>
          <h1>
            <span class={`dot ${tone}`} /> {text}
          </h1>
          <p>{health.summary}</p>
        </div>
        <Facts facts={facts} />
      </section>
      <h2>Members</h2>
      <ul class="grid">
        {health.members.map((member) => (
          <MemberCard key={member.address} member={member} />
        ))}
      </ul>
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
