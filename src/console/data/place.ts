// Where the user is. All of it stands after the # of the URL, so that any view can be shared.
import { useEffect, useState } from "preact/hooks";
import { type Bytes, joinPath, namesOf, percentDecode, percentEncode } from "./bytes.js";

export interface Place {
  readonly view: string;
  readonly path: Bytes;
  readonly query: Readonly<Record<string, Bytes | undefined>>;
}

export function linkTo(view: string, path: Bytes = "/", query: Place["query"] = {}): string {
  const pairs = Object.entries(query).flatMap(([name, value]) => (value ? `${name}=${percentEncode(value)}` : []));
  const search = pairs.length > 0 ? `?${pairs.join("&")}` : "";
  return `#/${[view, ...namesOf(path).map(percentEncode)].join("/")}${search}`;
}

export function goTo(link: string): void {
  location.hash = link;
}

function currentPlace(): Place {
  const [, view, path = "", search = ""] = /^#?\/?([^/?]*)([^?]*)\??(.*)$/s.exec(location.hash) ?? [];
  const query = Object.fromEntries(search.split("&").map((pair) => pair.split("=").map(percentDecode)));
  return { view: view || "cluster", path: joinPath(percentDecode(path)), query };
}

export function usePlace(): Place {
  const [place, setPlace] = useState(currentPlace);
  useEffect(() => {
    const update = (): void => setPlace(currentPlace());
    addEventListener("hashchange", update);
    update();
    return () => removeEventListener("hashchange", update);
  }, []);
  return place;
}
