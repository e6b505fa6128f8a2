import type { VNode } from "preact";

export function Facts({ facts }: { facts: Readonly<Record<string, string>> }): VNode {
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
