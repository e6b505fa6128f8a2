// What the user has typed and not saved. It outlasts the view that it was typed in, and stays in memory alone, since
// it may be a secret.
import { useEffect, useLayoutEffect, useState } from "preact/hooks";
import type { Bytes } from "./bytes.js";

/** An edit of the file at `path`, or a new file in the directory there. */
export interface Subject {
  readonly kind: "edit" | "new";
  readonly path: Bytes;
}

const kept = new Map<string, Subject & { readonly work: unknown }>();
const open = new Set<string>();
const CHANGED = "unsaved-changed";

function keyOf({ kind, path }: Subject): string {
  return `${kind} ${path}`;
}

export function askBeforeLeaving(event: BeforeUnloadEvent): void {
  if (kept.size > 0) event.preventDefault();
}

export function keptWork<Work>(subject: Subject): Work | undefined {
  return kept.get(keyOf(subject))?.work as Work | undefined;
}

export function discard(subject: Subject): void {
  kept.delete(keyOf(subject));
  dispatchEvent(new Event(CHANGED));
}

/** As `useState`, but once changed it is kept until `discard`. */
export function useWork<Work>(subject: Subject, initial: () => Work): [Work, (work: Work) => void] {
  const key = keyOf(subject);
  const [work, setWork] = useState(() => keptWork<Work>(subject) ?? initial());
  useLayoutEffect(() => {
    open.add(key);
    dispatchEvent(new Event(CHANGED));
    return () => {
      open.delete(key);
      dispatchEvent(new Event(CHANGED));
    };
  }, [key]);
  const change = (changed: Work): void => {
    kept.set(key, { ...subject, work: changed });
    setWork(changed);
  };
  return [work, change];
}

function leftBehind(): Subject[] {
  return [...kept.values()].filter((subject) => !open.has(keyOf(subject)));
}

/** The unsaved work that is not on the screen. */
export function useLeftBehind(): Subject[] {
  const [subjects, setSubjects] = useState(leftBehind);
  useEffect(() => {
    const update = (): void => setSubjects(leftBehind());
    addEventListener(CHANGED, update);
    update();
    return () => removeEventListener(CHANGED, update);
  }, []);
  return subjects;
}
