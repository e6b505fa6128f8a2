import type { ComponentChildren, VNode } from "preact";
import type { Live } from "../data/live.js";

export function Notice({ tone, children }: { tone: "bad" | "warn"; children: ComponentChildren }): VNode {
  return (
    <div class={`notice ${tone}`} role="alert">
      {children}
    </div>
  );
}

/** Says why a view is empty, or may be out of date. */
export function Freshness({ live: { data, error } }: { live: Live<unknown> }): VNode | null {
  if (!error) return data === undefined ? <p class="empty">Loading…</p> : null;
  return (
    <Notice tone="warn">
      <strong>{data === undefined ? "This cannot be loaded." : "This may be out of date."}</strong> Trying again.
      <p class="detail">{error.message}</p>
    </Notice>
  );
}
