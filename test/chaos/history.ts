// What one round records, as plain data. Every value written is `payload#tag`, and no two commands share a tag.
import type { Operation } from "../checks/linearizability.js";

export interface Change {
  readonly type: "write" | "makeDirectory" | "removeFile" | "removeDirectory";
  readonly path: string;
  readonly contents?: string;
}

export interface Event {
  readonly revision: number;
  readonly changes: readonly Change[];
}

/** `refused` is the library's word that the command changed nothing. */
export type Outcome = "applied" | "refused" | "unknown";

export interface Command {
  readonly tag: string;
  readonly outcome: Outcome;
  /** Where the reply gave it. */
  readonly revision?: number | undefined;
  /** Where the caller knows them. */
  readonly changes?: readonly Change[] | undefined;
  readonly error?: string | undefined;
  /** A wait for a lock under the library's own lease, which joins the queue anew whenever that lease ends. */
  readonly requeues?: boolean;
}

export interface Reading {
  readonly revision: number;
  readonly path: string;
  readonly contents: string | undefined;
}

export interface Stream {
  readonly path: string;
  readonly recursive: boolean;
  /** It starts just after some revision in this range, which is wide only for a watch "from now". */
  readonly after: readonly [low: number, high: number];
  readonly events: readonly Event[];
}

/** What a stream with `?initial` began with. */
export interface State {
  readonly revision: number;
  readonly files: readonly { readonly path: string; readonly contents: string }[];
}

export interface Acquisition {
  readonly token: number;
  /** The tokens of earlier holders whose signals were still live. */
  readonly rivals: readonly number[];
}

/** A leased file, found to be gone. */
export interface Absence {
  readonly path: string;
  readonly holderLive: boolean;
}

export interface History {
  readonly directory: string;
  /** The whole directory's changes, from its making to its removal, as a watch gave them. */
  events: Event[];
  streams: Stream[];
  /** Each is of the whole directory. */
  states: State[];
  commands: Command[];
  readings: Reading[];
  registers: Operation[];
  acquisitions: Acquisition[];
  absences: Absence[];
  /** Leased files that were still there long after the last holder had gone. */
  leftovers: string[];
}

export const ACCOUNTS = ["a", "b", "c", "d", "e"];
export const OPENING_BALANCE = 100;

export function emptyHistory(directory: string): History {
  const calls = { commands: [], readings: [], registers: [] };
  return { directory, events: [], streams: [], states: [], ...calls, acquisitions: [], absences: [], leftovers: [] };
}

export function layout(directory: string) {
  const path = (name: string): string => `${directory}/${name}`;
  return {
    registers: path("registers"),
    bank: path("bank"),
    leased: path("leased"),
    lock: path("lock"),
    counter: path("counter"),
    fenced: path("fenced"),
  };
}

export function tagged(payload: string | number, tag: string): string {
  return `${payload}#${tag}`;
}

export function tagOf(contents: string): string {
  return contents.slice(contents.indexOf("#") + 1);
}

/** An absent file counts as 0. */
export function numberIn(contents: Buffer | string | undefined): number {
  return Number.parseInt(contents?.toString() ?? "0", 10);
}
