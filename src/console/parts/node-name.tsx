import type { VNode } from "preact";
import { type Bytes, fromJson, namesOf, visible } from "../data/bytes.js";
import type { Usage } from "../data/types.js";

const ICONS = {
  directory: "M1.5 3.5h4.5l1.5 2h7v7.5h-13z",
  file: "M3.5 1.5h6l3 3v10h-9zM9.5 1.5v3h3",
};

/** As in a listing, where a directory's name ends in a slash. */
export function listedName({ type, path, pathBase64 }: Usage): Bytes {
  return `${namesOf(fromJson(path, pathBase64)).at(-1)}${type === "directory" ? "/" : ""}`;
}

export function NodeName({ name }: { name: Bytes }): VNode {
  const type = name.endsWith("/") ? "directory" : "file";
  return (
    <>
      <svg class={`icon ${type}`} viewBox="0 0 16 16" aria-hidden="true">
        <path d={ICONS[type]} />
      </svg>
      <span class="mono">{visible(name)}</span>
    </>
  );
}
