import type { VNode } from "preact";
import { HISTORY_MS, type Point } from "../data/cluster.js";

const [WIDTH, HEIGHT] = [300, 60];

interface PlotProps {
  readonly title: string;
  readonly points: readonly Point[];
  readonly format: (value: number | undefined) => string;
}

/** The last minute of one figure, from zero to its peak. */
export function Plot({ title, points, format }: PlotProps): VNode {
  const last = points.at(-1);
  const shown = points.filter(({ at }) => last && at >= last.at - HISTORY_MS);
  const peak = Math.max(0, ...shown.map(({ value }) => value));
  const x = ({ at }: Point): number => WIDTH * (1 - ((last?.at ?? at) - at) / HISTORY_MS);
  const y = ({ value }: Point): number => HEIGHT - 1 - ((HEIGHT - 4) * value) / (peak || 1);
  const line = shown.map((point) => `${x(point).toFixed(1)},${y(point).toFixed(1)}`).join(" ");
  return (
    <figure class="card plot">
      <figcaption>
        <span class="label">{title}</span>
        <span class="figure">{format(last?.value)}</span>
      </figcaption>
      <svg viewBox={`0 0 ${WIDTH} ${HEIGHT}`} preserveAspectRatio="none" role="img" aria-label={`${title}, plotted`}>
        {shown[0] && <polygon points={`${x(shown[0])},${HEIGHT} ${line} ${WIDTH},${HEIGHT}`} />}
        <polyline points={line} />
      </svg>
      <div class="axis">
        <span>last minute</span>
        <span>peak {format(peak)}</span>
      </div>
    </figure>
  );
}
