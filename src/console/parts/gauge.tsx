import type { ComponentChildren, VNode } from "preact";
import { spaceOf } from "../data/cluster.js";
import type { Health } from "../data/types.js";
import { percent, size } from "./format.js";

const [NEARLY_FULL, FULL] = [0.8, 0.98];

/** The tree's size against its limit. Servers up to release 0.2.0 do not tell it. */
export function Gauge({ health, children }: { health: Health; children?: ComponentChildren }): VNode | null {
  const space = spaceOf(health);
  if (!space) return null;
  const { used, limit } = space;
  const tone = used >= FULL * limit ? "bad" : used >= NEARLY_FULL * limit ? "warn" : "good";
  return (
    <div class={`card gauge ${tone}`}>
      <div class="spread">
        <p>
          <span class="figure">{size(used)}</span> of {size(limit)}
          <span class="hint"> · {percent(used, limit)} of the tree's limit</span>
        </p>
        {children}
      </div>
      <progress max={limit} value={used} aria-label="Space used" />
      {tone !== "good" && <p class="problem">At the limit, writes that add to the tree are refused.</p>}
    </div>
  );
}
