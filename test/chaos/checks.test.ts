import { expect, test } from "vitest";
import { checkHistory, RevisionOrder } from "./checks.js";
import { ACCOUNTS, type Change, emptyHistory, type History, type Outcome } from "./history.js";
import { write } from "./recorder.js";

const removal = (path: string): Change => ({ type: "removeFile", path });
const event = (revision: number, ...changes: Change[]) => ({ revision, changes });

const OPENING = event(10, ...ACCOUNTS.map((name) => write(`/r/bank/${name}`, "100#opening")));
const TRANSFER = event(20, write("/r/bank/a", "95#transfer"), write("/r/bank/b", "105#transfer"));
const END = event(99, { type: "removeDirectory", path: "/r" });

function soundHistory(): History {
  const events = [
    OPENING,
    TRANSFER,
    event(30, write("/r/counter", "1#first")),
    event(32, write("/r/counter", "2#second")),
    event(40, write("/r/lock/lock-40", "holder#one")),
    event(42, write("/r/lock/lock-42", "holder#two")),
    event(44, write("/r/fenced", "40#fenced")),
    event(46, removal("/r/lock/lock-40")),
    event(60, write("/r/lock/lock-60", "holder#persistent")),
    event(62, write("/r/lock/lock-62", "holder#persistent")),
    END,
  ];
  return {
    ...emptyHistory("/r"),
    events,
    commands: [
      { tag: "transfer", outcome: "applied", revision: 20, changes: TRANSFER.changes },
      ...["opening", "first", "one", "two", "fenced"].map((tag) => ({ tag, outcome: "applied" as const })),
      { tag: "persistent", outcome: "applied", revision: 62, requeues: true },
      { tag: "second", outcome: "unknown" },
      { tag: "lost", outcome: "unknown" },
      { tag: "refused", outcome: "refused" },
    ],
    streams: [
      { path: "/r/bank", recursive: true, after: [9, 9], events: [OPENING, TRANSFER, END] },
      { path: "/r/bank/b", recursive: false, after: [10, 10], events: [event(20, TRANSFER.changes[1]), END] },
      { path: "/r/bank", recursive: true, after: [15, 25], events: [TRANSFER, END] },
      { path: "/r/bank", recursive: true, after: [15, 25], events: [END] },
    ],
    states: [{ revision: 15, files: ACCOUNTS.map((name) => ({ path: `/r/bank/${name}`, contents: "100#opening" })) }],
    readings: [
      { revision: 31, path: "/r/counter", contents: "1#first" },
      { revision: 29, path: "/r/counter", contents: undefined },
    ],
    registers: [{ kind: "write", key: "x", value: "new", start: 1, end: 2 }],
    acquisitions: [40, 42].map((token) => ({ token, rivals: [] })),
    absences: [{ path: "/r/lock/lock-40", holderLive: false }],
  };
}

type Damage = (history: History) => unknown;

function insert(revision: number, ...changes: Change[]): Damage {
  return ({ events }) =>
    events.splice(
      events.findIndex((each) => each.revision > revision),
      0,
      { revision, changes },
    );
}

function command(outcome: Outcome, revision?: number, changes?: Change[]): Damage {
  return ({ commands }) => commands.push({ tag: "new", outcome, revision, changes });
}

function bankWatch(after: [number, number], ...events: History["events"]): Damage {
  return ({ streams }) => streams.push({ path: "/r/bank", recursive: true, after, events });
}

const [NEW, OTHER_HALF] = [write("/r/file", "1#new"), write("/r/other", "1#new")];

test("a sound history passes", () => {
  expect(() => checkHistory(soundHistory())).not.toThrow();
});

test.each<[name: string, finding: string, ...damage: Damage[]]>([
  [
    "a stale register",
    "linearizable",
    ({ registers }) => registers.push({ kind: "read", key: "x", value: undefined, start: 3, end: 4 }),
  ],
  ["a repeated event", "repeated, split or reordered", insert(20, ...TRANSFER.changes)],
  ["events out of order", "repeated, split or reordered", ({ events }) => events.reverse()],
  ["a command applied twice", "took effect twice", insert(50, ...TRANSFER.changes)],
  ["two places in a queue under one lease", "took effect twice", insert(50, write("/r/lock/lock-50", "holder#two"))],
  ["a lost command", "acknowledged command is missing", command("applied")],
  ["a wrong claim of no effect", "said that it had not", command("refused"), insert(50, NEW)],
  ["a wrong revision in a reply", "differ in revision", command("applied", 51), insert(50, NEW)],
  ["half a transaction", "did not arrive together", command("unknown", undefined, [NEW, OTHER_HALF]), insert(50, NEW)],
  ["a change from nowhere", "no command made", insert(50, NEW)],
  ["a removal reported twice", "was not there", insert(47, removal("/r/lock/lock-40"))],
  [
    "a read behind its revision",
    "read differs",
    ({ readings }) => readings.push({ revision: 32, path: "/r/counter", contents: "1#first" }),
  ],
  [
    "a removal that the watch missed",
    "read differs",
    ({ readings }) => readings.push({ revision: 50, path: "/r/lock/lock-42", contents: undefined }),
  ],
  [
    "a state that lacks a file",
    "state differs",
    ({ states }) => states.push({ revision: 15, files: states[0].files.slice(1) }),
  ],
  ["a state behind its revision", "state differs", ({ states }) => states.push({ ...states[0], revision: 20 })],
  ["a watch with a gap", "watch differs", bankWatch([9, 9], OPENING, END)],
  ["a watch with a repeat", "watch differs", bankWatch([9, 9], OPENING, TRANSFER, TRANSFER, END)],
  ["a watch that starts late", "watch differs", bankWatch([10, 19], END)],
  ["a watch that starts early", "watch differs", bankWatch([20, 25], TRANSFER, END)],
  ["a watch that stops early", "watch differs", bankWatch([9, 9], OPENING, TRANSFER)],
  ["a watch with half an event", "watch differs", bankWatch([10, 10], event(20, TRANSFER.changes[0]), END)],
  ["a lost update", "did not add one", command("applied"), insert(50, write("/r/counter", "2#new"))],
  [
    "money from nowhere",
    "changed the total",
    (history) => history.streams.splice(0),
    command("applied"),
    insert(50, write("/r/bank/c", "101#new")),
  ],
  ["an early expiry", "signal was live", ({ absences }) => absences.push({ path: "/r/leased/a", holderLive: true })],
  ["an immortal lease", "outlived", ({ leftovers }) => leftovers.push("a")],
  ["a token used again", "did not rise", ({ acquisitions }) => acquisitions.push({ token: 42, rivals: [] })],
  ["two holders", "at once", ({ acquisitions }) => acquisitions.push({ token: 60, rivals: [42] })],
  ["a former holder's write", "fenced", command("unknown"), insert(50, write("/r/fenced", "40#new"))],
  ["a waiter's write", "fenced", command("applied"), insert(45, write("/r/fenced", "42#new"))],
])("%s is caught", (_, finding, ...damage) => {
  const history = soundHistory();
  for (const each of damage) each(history);
  expect(() => checkHistory(history)).toThrow(finding);
});

test("revisions may differ in any order between concurrent calls, and never go back afterwards", () => {
  const order = new RevisionOrder();
  const [first, second] = [order.begin("write", true), order.begin("read", false)];
  first(7);
  second(5);
  order.begin("read", false)(7);
  expect(() => order.begin("read", false)(6)).toThrow("went back");
  expect(() => order.begin("write", true)(7)).toThrow("went back");
});
