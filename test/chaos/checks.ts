// The promises that a round's history must keep. The main watch stream is held against every reply to a command and
// every read, which makes it the committed history; the other promises are then checked on that.
import { isDeepStrictEqual } from "node:util";
import { checkLinearizability } from "../checks/linearizability.js";
import {
  ACCOUNTS,
  type Change,
  type Event,
  type History,
  layout,
  numberIn,
  OPENING_BALANCE,
  type Stream,
  tagOf,
} from "./history.js";

export class Violation extends Error {
  constructor(problem: string, evidence: unknown) {
    super(`${problem}: ${typeof evidence === "string" ? evidence : JSON.stringify(evidence)}`);
  }
}

/** A call sees no revision older than any that was seen before it began, and a change makes a newer one. */
export class RevisionOrder {
  highest = 0;

  /** Returns a function to call with the revision in the reply. */
  begin(what: string, writes: boolean): (revision: number) => void {
    const seenBefore = this.highest;
    return (revision) => {
      if (revision < seenBefore + Number(writes)) {
        throw new Violation("a revision went back", { what, revision, seenBefore });
      }
      this.saw(revision);
    };
  }

  saw(revision: number): void {
    this.highest = Math.max(this.highest, revision);
  }
}

type Files = Map<string, string>;

function isBelow(path: string, directory: string): boolean {
  return path.startsWith(`${directory}/`);
}

function apply(files: Files, { revision, changes }: Event): void {
  for (const { type, path, contents = "" } of changes) {
    if (type === "write") files.set(path, contents);
    if (type === "removeFile" && !files.delete(path)) {
      throw new Violation("a watch reported the removal of a file that was not there", { revision, path });
    }
    if (type === "removeDirectory") for (const file of files.keys()) if (isBelow(file, path)) files.delete(file);
  }
}

/** Yields each event with the files as they were just before it. */
function* replay(events: readonly Event[]): Generator<[Event, Files]> {
  const files: Files = new Map();
  for (const event of events) {
    yield [event, files];
    apply(files, event);
  }
}

function checkRegisters({ registers }: History): void {
  const verdict = checkLinearizability(registers);
  if (verdict.result === "linearizable") return;
  throw new Violation(`a register is not shown to be linearizable (${verdict.result})`, verdict.explanation);
}

function checkEventOrder({ events }: History): void {
  for (const [at, event] of events.entries()) {
    if (event.revision > (events[at - 1]?.revision ?? 0)) continue;
    throw new Violation("a watch repeated, split or reordered revisions", [events[at - 1], event]);
  }
}

function checkCommands({ events, commands }: History): void {
  const effects = new Map<string, Event[]>();
  for (const event of events) {
    for (const tag of new Set(event.changes.flatMap(({ contents }) => (contents ? tagOf(contents) : [])))) {
      effects.set(tag, [...(effects.get(tag) ?? []), event]);
    }
  }
  for (const command of commands) {
    const all = effects.get(command.tag) ?? [];
    if (all.length > 1 && !command.requeues) throw new Violation("a command took effect twice", all);
    const event = all.find(({ revision }) => revision === command.revision) ?? all.at(0);
    effects.delete(command.tag);
    const violation = (problem: string): Violation => new Violation(problem, { command, event });
    if (!event) {
      if (command.outcome === "applied") throw violation("an acknowledged command is missing from the history");
    } else if (command.outcome === "refused") {
      throw violation("a command took effect although its error said that it had not");
    } else if ((command.revision ?? event.revision) !== event.revision) {
      throw violation("a command's reply and its event differ in revision");
    } else if (command.changes && !isDeepStrictEqual(command.changes, event.changes)) {
      throw violation("a command's changes did not arrive together");
    }
  }
  for (const [event] of effects.values()) throw new Violation("no command made this change", event);
}

function checkReadings({ events, readings }: History): void {
  const files: Files = new Map();
  let next = 0;
  for (const reading of readings.toSorted((a, b) => a.revision - b.revision)) {
    while (next < events.length && events[next].revision <= reading.revision) apply(files, events[next++]);
    const expected = files.get(reading.path);
    if (reading.contents !== expected) throw new Violation("a read differs from the history", { reading, expected });
  }
}

function checkStates({ events, states }: History): void {
  for (const state of states) {
    const files: Files = new Map();
    for (const event of events) if (event.revision <= state.revision) apply(files, event);
    if (isDeepStrictEqual(new Map(state.files.map(({ path, contents }) => [path, contents])), files)) continue;
    throw new Violation("a stream's state differs from the history", { state, expected: [...files] });
  }
}

function concerns({ path, recursive }: Stream, change: Change): boolean {
  if (change.path === path || (recursive && isBelow(change.path, path))) return true;
  return change.type === "removeDirectory" && isBelow(path, change.path);
}

function checkStreams({ events, streams }: History): void {
  for (const stream of streams) {
    const [low, high] = stream.after;
    const first = Math.max(low + 1, Math.min(high + 1, stream.events[0]?.revision ?? high + 1));
    const expected = events
      .map(({ revision, changes }) => ({ revision, changes: changes.filter((change) => concerns(stream, change)) }))
      .filter(({ revision, changes }) => revision >= first && changes.length > 0);
    for (let at = 0; at < Math.max(expected.length, stream.events.length); at++) {
      if (isDeepStrictEqual(stream.events[at], expected[at])) continue;
      const evidence = { path: stream.path, after: stream.after, got: stream.events[at], expected: expected[at] };
      throw new Violation("a watch differs from the history", evidence);
    }
  }
}

function checkCounter({ directory, events }: History): void {
  const { counter } = layout(directory);
  for (const [event, files] of replay(events)) {
    const change = event.changes.find(({ path }) => path === counter);
    if (!change || numberIn(change.contents) === numberIn(files.get(counter)) + 1) continue;
    throw new Violation("an update did not add one to the counter", { event, before: files.get(counter) });
  }
}

function checkBank({ directory, events }: History): void {
  const { bank } = layout(directory);
  for (const [{ revision }, files] of replay(events)) {
    if (revision === events[0].revision) continue;
    const balances = ACCOUNTS.map((name) => numberIn(files.get(`${bank}/${name}`)));
    if (balances.reduce((sum, each) => sum + each) === ACCOUNTS.length * OPENING_BALANCE) continue;
    throw new Violation("transfers changed the total", { beforeRevision: revision, balances });
  }
}

function checkLeases({ absences, leftovers }: History): void {
  const early = absences.find(({ holderLive }) => holderLive);
  if (early) throw new Violation("a leased file vanished while its holder's signal was live", early.path);
  if (leftovers.length > 0) throw new Violation("files outlived their dead holders", leftovers);
}

function checkLocks({ directory, events, acquisitions }: History): void {
  for (const [at, acquisition] of acquisitions.entries()) {
    const previous = acquisitions[at - 1]?.token ?? 0;
    if (acquisition.token <= previous) throw new Violation("a lock's token did not rise", { previous, acquisition });
    if (acquisition.rivals.length > 0) throw new Violation("two clients held the lock at once", acquisition);
  }
  const { lock, fenced } = layout(directory);
  /** Each entry's token is the revision that made it, and the oldest entry holds the lock. */
  const queue = new Map<string, number>();
  for (const event of events) {
    for (const { type, path, contents } of event.changes) {
      if (type === "write" && isBelow(path, lock)) queue.set(path, event.revision);
      if (type === "removeFile") queue.delete(path);
      const [holder] = queue.values();
      if (path === fenced && numberIn(contents) !== holder) {
        throw new Violation("a write fenced by a lost lock landed", { event, holder });
      }
    }
  }
}

/** Throws a Violation for the first broken promise. */
export function checkHistory(history: History): void {
  checkRegisters(history);
  checkEventOrder(history);
  checkCommands(history);
  checkReadings(history);
  checkStates(history);
  checkStreams(history);
  checkCounter(history);
  checkBank(history);
  checkLeases(history);
  checkLocks(history);
}
