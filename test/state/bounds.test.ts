// Entries and replies at the limits. costly-entries.test.ts searches for more.
import { describe, expect, test, vi } from "vitest";
import { client, extended } from "../../src/protocol/generated/messages.js";
import * as limits from "../../src/protocol/limits.js";
import { encode } from "../../src/protocol/values.js";
import { answerQuery } from "../../src/state/classic-calls.js";
import { Sessions } from "../../src/state/sessions.js";
import { SUPPORTED_VERSION } from "../../src/state/state.js";
import { runTransaction } from "../../src/state/transaction.js";
import { openPages, type TreePages } from "../../src/state/tree-pages.js";
import type { Directory } from "../../src/tree/nodes.js";
import { workOf } from "../support/work.js";
import { Driver, Kind, op, Status } from "./driver.js";

const { MAX_FILE_BYTES, MAX_LEASED_FILES, MAX_PAYLOAD_BYTES, MAX_SESSIONS, MAX_TOTAL_REPLY_BYTES } = limits;
const range = (length: number) => Array.from({ length }, (_, at) => at);

function setUp() {
  const driver = new Driver();
  driver.chore(SUPPORTED_VERSION);
  const { state } = driver.machine;
  /** Quicker than entries, and gives the same tree. */
  const prepare = (change: () => void) => {
    change();
    state.tree.changes = [];
    driver.write("/prepared", "");
  };
  return { driver, state, tree: state.tree, prepare };
}

test.each(["that failed", "under a snapshot"])("writes to deep directories %s add little to a later entry", (how) => {
  const { driver, tree, prepare } = setUp();
  const directories = range(60).map((number) => [`${number}`, ...range(249).map(() => "d")]);
  prepare(() => {
    for (const names of directories) {
      tree.makeDirectory(names);
      for (const file of range(17)) tree.write([...names, `${file}`], "");
    }
  });
  const small = (name: string) => workOf(() => driver.run(op(Kind.MAKE_DIRECTORY, `/${name}`.repeat(250))));
  const before = small("a");
  const writes = directories.map((names) => op(Kind.WRITE, `/${names.join("/")}/0`, "new"));
  const snapshot = how === "that failed" ? undefined : driver.machine.snapshot();
  const { status } = driver.run(...writes, op(Kind.READ, snapshot ? "/prepared" : "/missing"));
  expect(status).toBe(snapshot ? Status.OK : Status.LOOKUP_ERROR);
  snapshot?.return?.();
  expect(small("b")).toBeLessThan(3 * before);

  for (const _ of directories) driver.write("/prepared", "");
  expect(directories.filter((names) => (tree.find(names) as Directory).files.hasWaiting)).toEqual([]);
});

test("a transaction of 999 listings makes no buffer for each name", () => {
  const { driver, tree, prepare } = setUp();
  prepare(() => {
    tree.makeDirectory(["d"]);
    for (const number of range(190)) tree.write(["d", number.toString(36).padStart(2, "0")], "");
  });
  const operations = range(999).map(() => op(Kind.LIST, "/d"));
  const from = vi.spyOn(Buffer, "from");
  const reply = runTransaction(driver.machine.state, { operations }, "", () => true);
  const buffers = from.mock.calls.length;
  from.mockRestore();
  expect(buffers).toBeLessThan(2000);
  expect(extended.Outcome.decode(reply).results.map(({ names }) => names?.length)).toEqual(range(999).map(() => 190));
});

test("removing a directory costs nothing for each leased file, then or in any later entry", () => {
  const { driver, tree, prepare } = setUp();
  const lease = driver.grant(1000);
  prepare(() => {
    tree.makeDirectory(["d"]);
    for (const number of range(MAX_LEASED_FILES)) tree.write(["d", `${number}`], "", lease);
  });
  const remove = op(Kind.REMOVE_DIRECTORY, "/d");
  const entries = [
    () => expect(driver.run(remove, op(Kind.READ, "/d/0")).status).toBe(Status.LOOKUP_ERROR),
    () => expect(driver.run(remove).status).toBe(Status.OK),
    () => expect(driver.run(op(Kind.MAKE_DIRECTORY, "/d"), op(Kind.WRITE, "/d/7", "", lease)).status).toBe(Status.OK),
    () => expect([...tree.leasedFiles.pathsOf(lease)]).toEqual(["/d/7"]),
    () => expect(driver.command({ revokeLease: lease }).status).toBe(Status.OK),
  ];
  expect(workOf(() => expect(tree.leasedFiles.countOf(lease)).toBe(MAX_LEASED_FILES))).toBeLessThan(MAX_LEASED_FILES);
  for (const entry of entries) expect(workOf(entry)).toBeLessThan(MAX_LEASED_FILES / 5);
  expect(driver.read("/d/7")).toBeUndefined();
});

test("leased files that went with their directories do not pile up in the index", () => {
  const { driver, tree } = setUp();
  const lease = driver.grant(1000);
  for (const round of range(30)) {
    const writes = range(200).map((number) => op(Kind.WRITE, `/d/${99 - round}-${number}`, "", lease));
    driver.run(op(Kind.REMOVE_DIRECTORY, "/d"), op(Kind.MAKE_DIRECTORY, "/d"), ...writes);
  }
  expect(tree.leasedFiles).toMatchObject({ byPath: { size: 200 }, byLease: { size: 200 } });
});

test("when replies fill their room, the largest sessions end, oldest first, for a few steps a session", () => {
  const sessions = new Sessions();
  const sizeOf = (id: number) => 1200 + ((id * 7919) % 150);
  const replies = range(1350).map((length) => "x".repeat(length));
  const all = range(MAX_SESSIONS).map((id) => sessions.open(id, "", 0) as NonNullable<ReturnType<Sessions["open"]>>);
  for (const session of all) sessions.remember(session, 1, replies[sizeOf(session.id)]);
  const held = all.reduce((sum, { replyBytes }) => sum + replyBytes, 0);
  const last = "x".repeat(MAX_TOTAL_REPLY_BYTES - held);
  expect(workOf(() => sessions.remember(all[5], 2, last))).toBeLessThan(6 * MAX_SESSIONS);

  let left = held + 64 + last.length;
  const kept = all
    .toSorted((a, b) => b.replyBytes - a.replyBytes)
    .filter(({ replyBytes }) => {
      if (left <= MAX_TOTAL_REPLY_BYTES * 0.875) return true;
      left -= replyBytes;
      return false;
    });
  expect([sessions.count, kept.every(({ id }) => sessions.find(id, "", 0))]).toEqual([kept.length, true]);
});

describe.each([100, 2 ** 21, 2 ** 52])("at revision %d, a reply fits in a frame after its status byte", (revision) => {
  const MOST = MAX_PAYLOAD_BYTES - 1;

  test("a listing just under the limit", () => {
    const { tree } = setUp();
    tree.revision = revision;
    for (const number of range(261)) tree.write([`${number}`.padEnd(4000, "x")], "");
    const outcomes = range(40).map((extra) => {
      const names = ["y".repeat(4000), "z".repeat(780 + extra)];
      for (const name of names) tree.write([name], "");
      const reply = answerQuery(tree, { listDirectory: { path: Buffer.from("/") } }, true);
      for (const name of names) tree.removeFile([name]);
      expect(reply.length).toBeLessThanOrEqual(MOST);
      const answer = client.QueryReply.decode(reply).tree;
      return answer?.limitExceeded ? "limit" : answer?.listDirectory?.child?.length;
    });
    expect([...new Set(outcomes)]).toEqual([263, "limit"]);
  });

  test("the largest file, in a read, a subtree and a watch; and a transaction of many results", () => {
    const { driver, state, tree } = setUp();
    driver.index = revision;
    const lease = driver.grant(1000);
    const path = `/${"n".repeat(4095)}`;
    const after = driver.index;
    expect(driver.run(op(Kind.WRITE, path, Buffer.alloc(MAX_FILE_BYTES - 4096), lease)).status).toBe(Status.OK);
    const poll = { path, recursive: false, afterRevision: after, skip: 0, onReady: () => {} };
    const watched = encode(extended.WatchReply, { ...driver.machine.watches.collect(poll), isFirst: true });
    const pages = openPages(tree, { path: Buffer.from("/") }) as TreePages;
    pages.freeze(tree);
    pages.take();
    driver.run(op(Kind.WRITE, "/a", Buffer.alloc(985), lease));
    const reads = (operations: object[]) => runTransaction(state, { operations }, "", () => true);
    const replies = [
      answerQuery(tree, { read: { path: Buffer.from(path) } }, true),
      reads([op(Kind.READ, path)]),
      reads(range(1000).map(() => op(Kind.READ, "/a"))),
      pages.take(),
      watched,
    ];
    for (const { length } of replies) expect([length > 1_000_000, length <= MOST]).toEqual([true, true]);
  });
});
