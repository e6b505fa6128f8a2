// What one lease holds: on its own page, and before it is revoked.
import type { VNode } from "preact";
import { send } from "../data/api.js";
import { isPlaceInQueue, visible } from "../data/bytes.js";
import { loadLease, pathsOf, shown } from "../data/leases.js";
import { every, useLive } from "../data/live.js";
import { linkTo } from "../data/place.js";
import type { Lease, LeaseDetails } from "../data/types.js";
import { Dialog } from "../parts/dialog.js";
import { count, counted } from "../parts/format.js";
import { InventoryList, useInventory } from "../parts/inventory.js";

const PERIOD_MS = 1500;

function Paths({ lease }: { lease: LeaseDetails }): VNode | null {
  const paths = pathsOf(lease);
  if (paths.length === 0) return null;
  return (
    <InventoryList label="Its files">
      {paths.map((path) => (
        <li key={path}>
          <a class="mono" href={linkTo("tree", path)}>
            {visible(path)}
          </a>
          {isPlaceInQueue(path) && <span class="badge plain">lock</span>}
        </li>
      ))}
      {lease.files > paths.length && <li class="hint">and {count(lease.files - paths.length)} more</li>}
    </InventoryList>
  );
}

export function LeaseContents({ id }: { id: number }): VNode | null {
  const { data, error } = useLive<LeaseDetails>(String(id), {
    load: (signal) => loadLease(id, { signal }),
    wait: every(PERIOD_MS),
  });
  if (!data) return error ? <p class="hint">Its files cannot be shown: {error.message}</p> : null;
  return (
    <section class="card stack">
      <h2>{data.files === 0 ? "It has no files" : "Its files"}</h2>
      <Paths lease={data} />
      {data.owner && (
        <p class="hint">
          It belongs to <span class="mono">{shown(data.owner)}</span>.
        </p>
      )}
    </section>
  );
}

function hasGrown(before: LeaseDetails, now: LeaseDetails): boolean {
  const known = new Set(pathsOf(before));
  return now.files > before.files || pathsOf(now).some((path) => !known.has(path));
}

export function Revoke({ lease, onClose }: { lease: Lease; onClose: () => void }): VNode {
  const { id, label } = lease;
  const { data, placeholder, confirm } = useInventory({
    load: (call) => loadLease(id, call),
    hasGrown,
    verb: "revoked",
  });
  const act = async (): Promise<void> => {
    await confirm();
    await send(`v1/leases/${id}`, { method: "DELETE" });
  };
  return (
    <Dialog title={`Revoke lease ${id}?`} verb="Revoke" isDangerous act={act} onClose={onClose}>
      {label && (
        <p>
          It is held by <strong>{shown(label)}</strong>.
        </p>
      )}
      <p>This removes its {counted((data ?? lease).files, "file")}, and takes away any lock that it holds.</p>
      {data ? <Paths lease={data} /> : placeholder}
    </Dialog>
  );
}
