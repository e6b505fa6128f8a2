// One path of the tree, whatever is there.
import type { VNode } from "preact";
import { useRef, useState } from "preact/hooks";
import { type Bytes, parentOf } from "../data/bytes.js";
import { awaitNews, type Change, type News } from "../data/changes.js";
import { sleep, useLive } from "../data/live.js";
import { linkTo, type Place } from "../data/place.js";
import { loadNode, type TreeNode } from "../data/tree.js";
import { Breadcrumbs } from "../parts/breadcrumbs.js";
import { Freshness } from "../parts/notice.js";
import { DirectoryView } from "./directory.js";
import { Editor, type Original, unsavedEdit } from "./editor.js";
import { FileView } from "./file.js";
import { type Errand, TreeDialog } from "./tree-dialogs.js";

const STALE_PAUSE_MS = 200;

interface ActionsProps {
  readonly path: Bytes;
  readonly node: TreeNode;
  readonly onEdit: (original: Original) => void;
  readonly onErrand: (errand: Errand) => void;
}

function Actions({ path, node, onEdit, onErrand }: ActionsProps): VNode {
  const button = (label: string, onClick: () => void, look?: string): VNode => (
    <button type="button" class={look} onClick={onClick}>
      {label}
    </button>
  );
  return (
    <div class="actions">
      {node.type === "missing" && button("Create file", () => onEdit({ contents: "", modified: 0 }), "solid")}
      {node.type === "file" &&
        button("Edit", () => onEdit({ contents: node.contents, modified: node.stat.modified }), "solid")}
      {node.type === "directory" && button("New file", () => onErrand({ kind: "file" }), "solid")}
      {node.type === "directory" && button("New directory", () => onErrand({ kind: "directory" }))}
      {node.type !== "missing" &&
        path !== "/" &&
        button("Remove", () => onErrand({ kind: "remove", stat: node.stat }), "danger")}
    </div>
  );
}

function Contents({ place, node, latest }: { place: Place; node: TreeNode; latest: Change | undefined }): VNode {
  if (node.type === "directory") return <DirectoryView place={place} node={node} latest={latest} />;
  if (node.type === "file") return <FileView place={place} node={node} />;
  return (
    <p class="card empty">
      Nothing is at this path. <a href={linkTo("tree", parentOf(place.path))}>Go up</a>, or wait here for it to appear.
    </p>
  );
}

export function TreeView({ place, readOnly }: { place: Place; readOnly: boolean }): VNode {
  const { path } = place;
  const { after = "" } = place.query;
  const news = useRef<News>({ latest: undefined, position: undefined });
  const live = useLive<TreeNode>(after, {
    load: (signal) => loadNode(path, after, signal),
    async wait({ revision, stale }: TreeNode, _: number, signal: AbortSignal): Promise<void> {
      // The next load waits for a leader.
      if (stale) return sleep(STALE_PAUSE_MS);
      const { latest, position = revision } = news.current;
      // If this wait fails, the next one starts from a fresh load.
      news.current = { latest, position: undefined };
      news.current = await awaitNews(path, position, signal);
    },
  });
  const [original, setOriginal] = useState(unsavedEdit(path)?.original);
  const [errand, setErrand] = useState<Errand>();
  const node = live.data;
  const lastLease = useRef(unsavedEdit(path)?.lastLease);
  if (node && node.type !== "missing") lastLease.current = node.stat.lease;
  const stopEditing = (): void => {
    setOriginal(undefined);
    document.querySelector("main")?.focus();
  };
  return (
    <>
      <div class="spread heading">
        <Breadcrumbs view="tree" title="Tree" path={path} />
        {node && !readOnly && !original && (
          <Actions path={path} node={node} onEdit={setOriginal} onErrand={setErrand} />
        )}
      </div>
      <Freshness live={live} staleAt={node?.stale ? node.revision : undefined} />
      {node && original && (
        <Editor path={path} original={original} current={node} lastLease={lastLease.current} onClose={stopEditing} />
      )}
      {node && !original && <Contents place={place} node={node} latest={news.current.latest} />}
      {errand && <TreeDialog path={path} errand={errand} onClose={() => setErrand(undefined)} />}
    </>
  );
}
