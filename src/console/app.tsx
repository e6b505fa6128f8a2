// The frame around every view: navigation, the cluster's state in a word, and the theme.
import type { VNode } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { fetchJson, TOKEN_NEEDED } from "./data/api.js";
import { visible } from "./data/bytes.js";
import { type ClusterHistory, useCluster } from "./data/cluster.js";
import { every, type Live, useLive } from "./data/live.js";
import { linkTo, type Place, usePlace } from "./data/place.js";
import { useLeftBehind } from "./data/unsaved.js";
import { Notice, Outage } from "./parts/notice.js";
import { ClusterView, verdictOf } from "./views/cluster.js";
import { LeasesView } from "./views/leases.js";
import { LocksView } from "./views/locks.js";
import { SignIn } from "./views/sign-in.js";
import { SpaceView } from "./views/space.js";
import { TreeView } from "./views/tree.js";

const TABS: Readonly<Record<string, string>> = {
  cluster: "Cluster",
  tree: "Tree",
  space: "Space",
  leases: "Leases",
  locks: "Locks",
};
const THEME_KEY = "logcabin-theme";
const MODE_PERIOD_MS = 10_000;

export function applyTheme(): void {
  document.documentElement.dataset.theme = localStorage.getItem(THEME_KEY) ?? "";
}

/** Switching back returns to following the system. */
function switchTheme(): void {
  const other = matchMedia("(prefers-color-scheme: dark)").matches ? "light" : "dark";
  if (localStorage.getItem(THEME_KEY) === other) localStorage.removeItem(THEME_KEY);
  else localStorage.setItem(THEME_KEY, other);
  applyTheme();
}

function Header({
  view,
  cluster,
  readOnly,
}: {
  view: string;
  cluster: Live<ClusterHistory>;
  readOnly: boolean;
}): VNode {
  const verdict = verdictOf(cluster);
  return (
    <header>
      <a class="brand" href={linkTo("cluster")}>
        <img src="icon.svg" alt="" width="24" height="24" /> LogCabin
      </a>
      <nav aria-label="Views">
        {Object.entries(TABS).map(([name, label]) => (
          <a key={name} href={linkTo(name)} aria-current={name === view ? "page" : undefined}>
            {label}
          </a>
        ))}
      </nav>
      <div class="actions">
        {readOnly && <span class="badge plain">read-only</span>}
        <span role="status">{verdict && <span class={`badge ${verdict.tone}`}>{verdict.text}</span>}</span>
        <button type="button" class="theme" onClick={switchTheme} aria-label="Switch between light and dark">
          <svg viewBox="0 0 16 16" aria-hidden="true">
            <circle cx="8" cy="8" r="6.5" fill="none" />
            <path d="M8 1.5a6.5 6.5 0 0 1 0 13z" />
          </svg>
        </button>
      </div>
    </header>
  );
}

function View({ place, cluster, readOnly }: { place: Place; cluster: Live<ClusterHistory>; readOnly: boolean }): VNode {
  const { view, path, query } = place;
  if (view === "cluster") return <ClusterView live={cluster} />;
  const health = cluster.error ? undefined : cluster.data?.health;
  const views: Readonly<Record<string, VNode>> = {
    tree: <TreeView key={path} place={place} readOnly={readOnly} />,
    space: <SpaceView key={path} path={path} health={health} />,
    leases: <LeasesView query={query} readOnly={readOnly} />,
    locks: <LocksView key={path} path={path} />,
  };
  if (!Object.hasOwn(views, view)) return <h1 class="empty">There is no such view.</h1>;
  return <Outage value={health?.leader === null ? health.summary : undefined}>{views[view]}</Outage>;
}

function Unsaved(): VNode | null {
  const subjects = useLeftBehind();
  if (subjects.length === 0) return null;
  return (
    <Notice tone="warn">
      <strong>You have not saved</strong>
      {subjects.map(({ kind, path }, at) => (
        <span key={kind + path}>
          {at > 0 && ","} {kind === "edit" ? "your edit of" : "a new file in"}{" "}
          <a href={linkTo("tree", path)}>{visible(path)}</a>
        </span>
      ))}
    </Notice>
  );
}

function Console(): VNode {
  const place = usePlace();
  const { view, path } = place;
  const cluster = useCluster();
  const mode = useLive<{ readOnly: boolean }>("mode", {
    load: (signal) => fetchJson("v1/gateway", { signal }),
    wait: every(MODE_PERIOD_MS),
  });
  const readOnly = mode.data?.readOnly ?? false;
  const main = useRef<HTMLElement>(null);
  const hasMoved = useRef(false);
  useLayoutEffect(() => {
    document.title = `${path === "/" ? (TABS[view] ?? "Not found") : visible(path)} · LogCabin`;
    // The link that led here may be gone, and the keyboard's place with it.
    if (hasMoved.current) main.current?.focus({ preventScroll: true });
    hasMoved.current = true;
  }, [view, path]);
  useLayoutEffect(() => void scrollTo(0, 0), [view, path, place.query.after]);
  return (
    <>
      <Header view={view} cluster={cluster} readOnly={readOnly} />
      <main ref={main} tabIndex={-1}>
        <Unsaved />
        <View place={place} cluster={cluster} readOnly={readOnly} />
      </main>
    </>
  );
}

export function App(): VNode {
  const [needsToken, setNeedsToken] = useState(false);
  useEffect(() => {
    const ask = (): void => setNeedsToken(true);
    addEventListener(TOKEN_NEEDED, ask);
    return () => removeEventListener(TOKEN_NEEDED, ask);
  }, []);
  return needsToken ? <SignIn onDone={() => setNeedsToken(false)} /> : <Console />;
}
