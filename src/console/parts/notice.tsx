import { type ComponentChildren, createContext, type VNode } from "preact";
import { useContext } from "preact/hooks";
import type { Live } from "../data/live.js";
import { linkTo } from "../data/place.js";

/** While there is no leader, the cluster's own account of why. */
export const Outage = createContext<string | undefined>(undefined);

export function Notice({ tone, children }: { tone: "bad" | "warn"; children: ComponentChildren }): VNode {
  return (
    <div class={`notice ${tone}`} role="alert">
      {children}
    </div>
  );
}

interface FreshnessProps {
  readonly live: Live<unknown>;
  /** Set if the data is one member's copy: its revision. */
  readonly staleAt?: number | undefined;
}

/** Says why a view is empty, or may be out of date. It is the only notice that does, so that no two disagree. */
export function Freshness({ live: { data, error }, staleAt }: FreshnessProps): VNode | null {
  const outage = useContext(Outage);
  const copy = staleAt !== undefined && !error && `one member's copy, at revision ${staleAt}`;
  if (outage) {
    const state =
      data === undefined
        ? "This cannot be shown yet."
        : `This is ${copy || "as it was last loaded"}, and may be out of date.`;
    return (
      <Notice tone="bad">
        {outage} {state} Nothing can be changed until there is a leader. <a href={linkTo("cluster")}>See the cluster</a>
      </Notice>
    );
  }
  if (!error && !copy) return data === undefined ? <p class="empty">Loading…</p> : null;
  return (
    <Notice tone="warn">
      <strong>{data === undefined ? "This cannot be loaded." : "This may be out of date."}</strong>{" "}
      {copy ? `No leader has answered, so it is ${copy}.` : "Trying again."}
      {error && <p class="detail">{error.message}</p>}
    </Notice>
  );
}
