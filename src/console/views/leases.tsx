import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { fetchJson, send } from "../data/api.js";
import { every, useLive } from "../data/live.js";
import { linkTo } from "../data/place.js";
import type { Lease } from "../data/types.js";
import { Dialog } from "../parts/dialog.js";
import { count, counted, duration } from "../parts/format.js";
import { Freshness } from "../parts/notice.js";
import { Search } from "../parts/search.js";

const PERIOD_MS = 700;
const MAX_ROWS = 200;

function Row({ lease, onRevoke }: { lease: Lease; onRevoke: (() => void) | undefined }): VNode {
  const { id, ttlMs, remainingMs, files } = lease;
  return (
    <tr>
      <td class="mono">{id}</td>
      <td class="remaining">
        <progress class="wide-only" max={ttlMs} value={remainingMs} aria-label="Time left" />
        {duration(remainingMs)} <span class="hint wide-only">of {duration(ttlMs)}</span>
      </td>
      <td>{count(files)}</td>
      <td class="number">
        {onRevoke && (
          <button type="button" class="danger" onClick={onRevoke} aria-label={`Revoke lease ${id}`}>
            Revoke
          </button>
        )}
      </td>
    </tr>
  );
}

export function LeasesView({ id, readOnly }: { id: string | undefined; readOnly: boolean }): VNode {
  const live = useLive<{ leases: readonly Lease[] }>("leases", {
    load: (signal) => fetchJson("v1/leases", { signal }),
    wait: every(PERIOD_MS),
  });
  const [doomed, setDoomed] = useState<Lease>();
  const leases = live.data?.leases.filter((lease) => !id || String(lease.id) === id);
  const revoke = async (): Promise<void> => void (await send(`v1/leases/${doomed?.id}`, { method: "DELETE" }));
  return (
    <>
      <div class="spread heading">
        <h1>Leases</h1>
        <Search label="Only this id" initial={id} linkFor={(typed) => linkTo("leases", "/", { id: typed.trim() })} />
      </div>
      <Freshness live={live} />
      {leases?.length === 0 && <p class="card empty">{id ? "No living lease has that id." : "No lease is alive."}</p>}
      {leases && leases.length > 0 && (
        <section class="card flush">
          <p class="bar hint">
            {counted(leases.length, "lease")}
            {leases.length > MAX_ROWS && `, of which these are the oldest ${MAX_ROWS}`}
          </p>
          <table>
            <thead>
              <tr>
                <th>Id</th>
                <th class="remaining">Time left</th>
                <th>Files</th>
                <th class="number" aria-label="Actions" />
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
      {doomed && (
        <Dialog
          title={`Revoke lease ${doomed.id}?`}
          verb="Revoke"
          isDangerous
          act={revoke}
          onClose={() => setDoomed(undefined)}
        >
          <p>This removes its {counted(doomed.files, "file")}, and takes away any lock that it holds.</p>
        </Dialog>
      )}
    </>
  );
}
