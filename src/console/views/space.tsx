// What takes the room, a directory at a time.
import type { VNode } from "preact";
import { type Bytes, fromJson } from "../data/bytes.js";
import { every, useLive } from "../data/live.js";
import { linkTo } from "../data/place.js";
import { loadUsage } from "../data/tree.js";
import type { Health, Usage, UsageReport } from "../data/types.js";
import { Breadcrumbs } from "../parts/breadcrumbs.js";
import { count, counted, percent, size } from "../parts/format.js";
import { Gauge } from "../parts/gauge.js";
import { listedName, NodeName } from "../parts/node-name.js";
import { Freshness } from "../parts/notice.js";
import { Search } from "../parts/search.js";

/** Long, because each measurement reads every name. */
const PERIOD_MS = 5000;

function Row({ usage, whole }: { usage: Usage; whole: number }): VNode {
  const { type, path, pathBase64, bytes, files } = usage;
  return (
    <tr>
      <td class="name">
        <a href={linkTo(type === "file" ? "tree" : "space", fromJson(path, pathBase64))}>
          <NodeName name={listedName(usage)} />
        </a>
      </td>
      <td class="share">
        <progress class="good wide-only" max={whole} value={bytes} aria-label="Share" />
        <span class="hint">{percent(bytes, whole)}</span>
      </td>
      <td class="number wide-only">{count(files)}</td>
      <td class="number">{size(bytes)}</td>
    </tr>
  );
}

function Breakdown({ report: { total, children, omitted } }: { report: UsageReport }): VNode {
  if (children.length === 0) return <p class="card empty">This directory is empty.</p>;
  return (
    <section class="card flush">
      <p class="bar hint">
        {size(total.bytes)} in {counted(total.files, "file")} and{" "}
        {counted(total.directories, "directory", "directories")}, of which {size(total.valueBytes)} is values
      </p>
      <table>
        <thead>
          <tr>
            <th class="name">Name</th>
            <th class="share">Share</th>
            <th class="number wide-only">Files</th>
            <th class="number">Size</th>
          </tr>
        </thead>
        <tbody>
          {children.map((usage) => (
            <Row key={listedName(usage)} usage={usage} whole={total.bytes} />
          ))}
        </tbody>
      </table>
      {omitted > 0 && <p class="bar hint">and {count(omitted)} that are smaller</p>}
    </section>
  );
}

export function SpaceView({ path, health }: { path: Bytes; health: Health | undefined }): VNode {
  const stale = health?.leader === null;
  const live = useLive<UsageReport & { stale: boolean }>(String(stale), {
    load: async (signal) => ({ ...(await loadUsage(path, { signal }, stale)), stale }),
    wait: every(PERIOD_MS),
  });
  return (
    <>
      <div class="spread heading">
        <Breadcrumbs view="space" title="Space" path={path} />
        <Search
          label="Measure this /path"
          linkFor={(typed) => linkTo("space", typed.startsWith("/") ? typed : `${path}/${typed}`)}
        />
      </div>
      {health && <Gauge health={health} />}
      <Freshness live={live} staleAt={live.data?.stale ? live.data.revision : undefined} />
      {live.data && <Breakdown report={live.data} />}
    </>
  );
}
