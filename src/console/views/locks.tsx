import type { VNode } from "preact";
import { fetchJson, urlAtOrAbove } from "../data/api.js";
import { type Bytes, fromJson, isWithin, visible } from "../data/bytes.js";
import { loadLeases, shown } from "../data/leases.js";
import { every, useLive } from "../data/live.js";
import { linkTo } from "../data/place.js";
import type { FoundLocks, Lock } from "../data/types.js";
import { Freshness, Notice } from "../parts/notice.js";
import { Preview } from "../parts/preview.js";
import { Search } from "../parts/search.js";

const PERIOD_MS = 700;

interface HeldLocks extends FoundLocks {
  /** By lease. It lacks those that the gateway's certificate may not see. */
  readonly labels: ReadonlyMap<number | undefined, string>;
}

async function load(top: Bytes, signal: AbortSignal): Promise<HeldLocks> {
  const found = await fetchJson<FoundLocks>(urlAtOrAbove("locks", top), { signal });
  const locks = found.locks.filter(({ path, pathBase64 }) => isWithin(fromJson(path, pathBase64), top));
  // The queues are worth showing without their labels, as on servers that cannot list leases.
  const leases = locks.length > 0 ? await loadLeases({ signal }).catch(() => []) : [];
  return { locks, more: found.more, labels: new Map(leases.map(({ id, label }) => [id, shown(label)])) };
}

function LockCard({ lock: { queue, more, ...lock }, labels }: { lock: Lock; labels: HeldLocks["labels"] }): VNode {
  const path = fromJson(lock.path, lock.pathBase64);
  return (
    <section class="card flush" aria-label={visible(path)}>
      <div class="spread bar">
        <h2 class="mono">
          <a href={linkTo("tree", path)}>{visible(path)}</a>
        </h2>
        <span class="hint">
          {more && "over "}
          {queue.length - 1} waiting
        </span>
      </div>
      <table>
        <thead>
          <tr>
            <th class="place">Place</th>
            <th>Who, and its value</th>
            <th class="number revision wide-only">Token</th>
            <th class="number revision">Lease</th>
          </tr>
        </thead>
        <tbody>
          {queue.map(({ token, lease, contents, contentsBase64 }, place) => (
            <tr key={token}>
              <td>{place === 0 ? <span class="badge good">holder</span> : <span class="badge plain">{place}</span>}</td>
              <td class="holder">
                {labels.get(lease) && <span>{labels.get(lease)}</span>}
                <span class="mono hint">
                  <Preview path={path} contents={fromJson(contents, contentsBase64)} />
                </span>
              </td>
              <td class="number wide-only">{token}</td>
              <td class="number">{lease && <a href={linkTo("leases", "/", { id: String(lease) })}>{lease}</a>}</td>
            </tr>
          ))}
        </tbody>
      </table>
    </section>
  );
}

export function LocksView({ path }: { path: Bytes }): VNode {
  const live = useLive<HeldLocks>(path, {
    load: (signal) => load(path, signal),
    wait: every(PERIOD_MS),
  });
  const { locks, more, labels = new Map<number, string>() } = live.data ?? {};
  return (
    <>
      <div class="spread heading">
        <h1>Locks{path !== "/" && ` in ${visible(path)}`}</h1>
        <Search
          label="Only below this /path"
          initial={path === "/" ? "" : path}
          linkFor={(typed) => linkTo("locks", typed)}
        />
      </div>
      <Freshness live={live} />
      {more && <Notice tone="warn">There is too much here to search it all. Name a path to look below.</Notice>}
      {locks?.length === 0 && !more && <p class="card empty">No lock is held here.</p>}
      {locks?.map((lock) => (
        <LockCard key={lock.path ?? lock.pathBase64} lock={lock} labels={labels} />
      ))}
    </>
  );
}
