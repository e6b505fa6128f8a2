// A directory, a page at a time, so that its size does not matter.
import type { VNode } from "preact";
import { useRef } from "preact/hooks";
import { type Bytes, joinPath, visible } from "../data/bytes.js";
import type { Change } from "../data/changes.js";
import { linkTo, type Place } from "../data/place.js";
import { type DirectoryNode, type Entry, findPage } from "../data/tree.js";
import { counted, size } from "../parts/format.js";
import { NodeName } from "../parts/node-name.js";
import { Preview } from "../parts/preview.js";
import { Search } from "../parts/search.js";

function moveBetweenRows(event: KeyboardEvent): void {
  const row = (event.target as Element).closest("tr");
  const next = { ArrowDown: row?.nextElementSibling, ArrowUp: row?.previousElementSibling }[event.key];
  if (!next) return;
  event.preventDefault();
  next.querySelector("a")?.focus();
}

function Row({ path, entry, isFresh }: { path: Bytes; entry: Entry; isFresh: boolean }): VNode {
  const { name, stat, contents } = entry;
  const type = name.endsWith("/") ? "directory" : "file";
  return (
    <tr>
      <td class="name">
        <a href={linkTo("tree", joinPath(path, name))} onKeyDown={moveBetweenRows}>
          <NodeName name={name} />
        </a>
        {stat?.lease && <span class="badge plain">leased</span>}
      </td>
      <td class="preview mono">{contents && <Preview path={joinPath(path, name)} contents={contents} />}</td>
      <td class="number">{type === "file" ? size(stat?.size) : stat && counted(stat.size, "item")}</td>
      <td class="number wide-only">
        <span key={stat?.modified} class={isFresh ? "fresh" : undefined}>
          {stat?.modified}
        </span>
      </td>
    </tr>
  );
}

/** It may be on another page, or further down the tree. */
function Latest({ change }: { change: Change | undefined }): VNode {
  if (!change) return <span> · changes appear as they happen</span>;
  return (
    <>
      {" · "}
      <span key={change.revision} class="fresh">
        revision {change.revision} {change.verb} <a href={linkTo("tree", change.path)}>{visible(change.path)}</a>
      </span>
    </>
  );
}

interface DirectoryProps {
  readonly place: Place;
  readonly node: DirectoryNode & { readonly revision: number; readonly stale: boolean };
  readonly latest: Change | undefined;
}

export function DirectoryView({ place, node, latest }: DirectoryProps): VNode {
  const { path } = place;
  const { after = "" } = place.query;
  const { entries, more, stat } = node;
  const firstRevision = useRef(node.revision).current;
  // The API pages forward only, so the way back is remembered.
  const earlierPages = useRef(new Map<Bytes, Bytes>()).current;
  const next = more ? entries.at(-1)?.name : undefined;
  const previous = earlierPages.get(after);
  const pageLink = (label: string, start: Bytes | undefined, onClick?: () => void): VNode | false =>
    start !== undefined && (
      <a class="button" href={linkTo("tree", path, { after: start })} onClick={onClick}>
        {label}
      </a>
    );
  const linkFor = async (typed: Bytes): Promise<string> => {
    if (typed.startsWith("/")) return linkTo("tree", typed);
    if (typed === "" || /\/./s.test(typed)) return linkTo("tree", joinPath(path, typed));
    const start = await findPage(path, typed, node.stale);
    if (start === undefined) throw new Error("No name here begins with that.");
    return linkTo("tree", path, { after: start });
  };
  return (
    <section class="card flush">
      <div class="spread bar">
        <span class="hint ticker">
          {counted(stat.size, "item")}
          {!node.stale && <Latest change={latest} />}
        </span>
        <Search label="Jump to a name or /path" linkFor={linkFor} />
      </div>
      {entries.length === 0 && <p class="empty">{after ? "No names come after that." : "This directory is empty."}</p>}
      {entries.length > 0 && (
        <table class="listing">
          <thead>
            <tr>
              <th class="name">Name</th>
              <th class="preview">Value</th>
              <th class="number">Size</th>
              <th class="number revision wide-only">Modified</th>
            </tr>
          </thead>
          <tbody>
            {entries.map((entry) => (
              <Row key={entry.name} path={path} entry={entry} isFresh={(entry.stat?.modified ?? 0) > firstRevision} />
            ))}
          </tbody>
        </table>
      )}
      {(after || more) && (
        <nav class="actions end bar" aria-label="Pages">
          {pageLink("First", after ? "" : undefined)}
          {pageLink("Previous", previous)}
          {pageLink("Next", next, () => earlierPages.set(next ?? "", after))}
        </nav>
      )}
    </section>
  );
}
