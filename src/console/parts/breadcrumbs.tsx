import type { VNode } from "preact";
import { type Bytes, joinPath, namesOf, visible } from "../data/bytes.js";
import { linkTo } from "../data/place.js";

export function Breadcrumbs({ view, title, path }: { view: string; title: string; path: Bytes }): VNode {
  const names = namesOf(path);
  return (
    <h1 class="crumbs">
      <a href={linkTo(view)}>{title}</a>
      {names.map((name, at) => (
        <span key={at}>
          <span class="slash">/</span>
          <a href={linkTo(view, joinPath(...names.slice(0, at + 1)))}>{visible(name)}</a>
        </span>
      ))}
    </h1>
  );
}
