import type { VNode } from "preact";
import { useMemo } from "preact/hooks";
import { type Bytes, namesOf, toArray, visible } from "../data/bytes.js";
import { linkTo, type Place } from "../data/place.js";
import type { FileNode } from "../data/tree.js";
import { size } from "../parts/format.js";
import { bestForm, FORMS, type Form, Value } from "../parts/value.js";

const DOWNLOAD_GRACE_MS = 10_000;

function download(path: Bytes, contents: Bytes): void {
  const href = URL.createObjectURL(new Blob([toArray(contents)], { type: "application/octet-stream" }));
  Object.assign(document.createElement("a"), { href, download: visible(namesOf(path).at(-1) ?? "") }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_GRACE_MS);
}

export function FileView({
  place: { path, query },
  node: { stat, contents },
}: {
  place: Place;
  node: FileNode;
}): VNode {
  const usual = useMemo(() => bestForm(contents), [contents]);
  const form = Object.hasOwn(FORMS, query.as ?? "") ? (query.as as Form) : usual;
  return (
    <section class="card flush">
      <div class="spread bar">
        <span class="hint">
          {size(stat.size)} · created at revision {stat.created} · modified at {stat.modified}
          {stat.lease && " · ends with "}
          {stat.lease && <a href={linkTo("leases", "/", { id: String(stat.lease) })}>lease {stat.lease}</a>}
        </span>
        <div class="actions">
          <nav class="segments" aria-label="Show as">
            {Object.entries(FORMS).map(([as, label]) => (
              <a key={as} href={linkTo("tree", path, { as })} aria-current={as === form}>
                {label}
              </a>
            ))}
          </nav>
          <button type="button" onClick={() => download(path, contents)}>
            Download
          </button>
        </div>
      </div>
      <Value contents={contents} form={form} />
    </section>
  );
}
