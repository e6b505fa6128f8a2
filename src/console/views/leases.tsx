import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type Bytes, toText } from "../data/bytes.js";
import { loadLeases, shown } from "../data/leases.js";
import { every, useLive } from "../data/live.js";
import { linkTo, type Place } from "../data/place.js";
import type { Lease } from "../data/types.js";
import { count, counted, duration } from "../parts/format.js";
import { Freshness } from "../parts/notice.js";
import { Search } from "../parts/search.js";
import { LeaseContents, Revoke } from "./lease-contents.js";

const PERIOD_MS = 700;
const MAX_ROWS = 200;

function Row({ lease, onRevoke }: { lease: Lease; onRevoke: (() => void) | undefined }): VNode {
  const { id, ttlMs, remainingMs, files, label } = lease;
  return (
    <tr>
      <td class="holder">
        {label ? <span>{shown(label)}</span> : <span class="hint">no label</span>}
        <a class="mono" href={linkTo("leases", "/", { id: String(id) })}>
          {id}
        </a>
      </td>
      <td class="remaining">
        <progress class="good wide-only" max={ttlMs} value={remainingMs} aria-label="Time left" />
        {duration(remainingMs)} <span class="hint wide-only">of {duration(ttlMs)}</span>
      </td>
      <td class="number wide-only">{count(files)}</td>
      {onRevoke && (
        <td class="number">
          <button type="button" class="danger" onClick={onRevoke} aria-label={`Revoke lease ${id}`}>
            Revoke
          </button>
        </td>
      )}
    </tr>
  );
}

/** Digits may be an id, or a pid in a label. */
function matches({ id, label }: Lease, query: Place["query"]): boolean {
  if (query.id) return String(id) === query.id;
  const wanted = toText(query.find ?? "")?.toLowerCase() ?? "";
  return String(id) === wanted || label.toLowerCase().includes(wanted);
}

function linkFor(typed: Bytes): string {
  return linkTo("leases", "/", { find: typed.replace(/^ +| +$/g, "") });
}

export function LeasesView({ query, readOnly }: { query: Place["query"]; readOnly: boolean }): VNode {
  const live = useLive<readonly Lease[]>("leases", {
    load: (signal) => loadLeases({ signal }),
    wait: every(PERIOD_MS),
  });
  const [doomed, setDoomed] = useState<Lease>();
  const filter = query.id ?? query.find;
  const leases = live.data?.filter((lease) => matches(lease, query));
  const only = filter && leases?.length === 1 ? leases[0] : undefined;
  return (
    <>
      <div class="spread heading">
        <h1>Leases</h1>
        <Search key={query.id} label="Only this holder or id" initial={filter} linkFor={linkFor} />
      </div>
      <Freshness live={live} />
      {leases?.length === 0 && (
        <p class="card empty">{filter ? "No living lease matches that." : "No lease is alive."}</p>
      )}
      {leases && leases.length > 0 && (
        <section class="card flush">
          <p class="bar hint">
            {counted(leases.length, "lease")}
            {leases.length > MAX_ROWS && `, of which these are the oldest ${MAX_ROWS}`}
          </p>
          <table>
            <thead>
              <tr>
                <th>Holder and id</th>
                <th class="remaining">Time left</th>
                <th class="number wide-only">Files</th>
                {!readOnly && <th class="number">Action</th>}
              </tr>
            </thead>
            <tbody>
              {leases.slice(0, MAX_ROWS).map((lease) => (
                <Row key={lease.id} lease={lease} onRevoke={readOnly ? undefined : () => setDoomed(lease)} />
              ))}
            </tbody>
          </table>
        </section>
      )}
      {only && <LeaseContents key={only.id} id={only.id} />}
      {doomed && <Revoke lease={doomed} onClose={() => setDoomed(undefined)} />}
    </>
  );
}
