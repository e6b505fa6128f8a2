import { expect, test } from "vitest";
import { encodeConfiguration, NO_CONFIGURATION } from "../../src/raft/configuration.js";
import { ENTRY_OBJECT_BYTES, RaftLog } from "../../src/raft/log.js";
import { ENTRY_HEADER_BYTES, type Entry, EntryType, type SnapshotInfo } from "../../src/raft/types.js";
import { Disk } from "../simulation/disk.js";

function entry(index: number, term: number): Entry {
  return { index, term, time: index, type: EntryType.noop, data: Buffer.alloc(0) };
}

function snapshotAt(index: number, term: number): SnapshotInfo {
  return { id: 1, index, term, time: index, configuration: NO_CONFIGURATION, chunks: 1, bytes: 1 };
}

function logOf(...terms: number[]): RaftLog {
  const log = new RaftLog(new Disk().recover());
  for (const term of terms) log.append(entry(log.lastIndex + 1, term));
  return log;
}

function synced(log: RaftLog): RaftLog {
  log.submit();
  log.completeSubmission();
  return log;
}

test("it knows the term of every entry, those that have left memory too", () => {
  const log = synced(logOf(1, 1, 3, 3, 4));
  log.evict(5, 0);
  expect([0, 1, 2, 3, 4, 5, 6].map((index) => log.termAt(index))).toEqual([0, 1, 1, 3, 3, 4, undefined]);
  expect(log).toMatchObject({ lastTerm: 4, firstCachedIndex: 6, cachedBytes: 0 });
});

test("it refuses a gap and a falling term", () => {
  expect(() => logOf(2).append(entry(3, 2))).toThrow(/no gaps/);
  expect(() => logOf(2).append(entry(2, 1))).toThrow(/never fall/);
});

test("it finds the last entry that could match a hint", () => {
  const log = logOf(1, 1, 3, 3, 4);
  const within = (index: number, term: number): number => log.lastIndexWithin({ index, term });
  expect([within(9, 9), within(9, 3), within(3, 3), within(9, 2), within(9, 0)]).toEqual([5, 4, 3, 2, 0]);
  log.compact(snapshotAt(4, 3), 3);
  expect(within(9, 2)).toBe(2);
});

test("a slice stops at its last index, or once it has reached its size", () => {
  const log = logOf(1, 1, 1, 1);
  expect(log.cached(2, 3, 1000)).toEqual([entry(2, 1), entry(3, 1)]);
  expect(log.cached(1, 9, ENTRY_HEADER_BYTES + 1)).toHaveLength(2);
  expect(log.cached(1, 9, 1)).toHaveLength(1);
});

test("only durable entries leave memory", () => {
  const log = synced(logOf(1, 1));
  log.append(entry(3, 1));
  log.evict(1, 1000);
  expect(log.firstCachedIndex).toBe(2);
  log.evict(3, 0);
  expect(log).toMatchObject({ firstCachedIndex: 3, cachedBytes: ENTRY_OBJECT_BYTES });
});

test("a finished write does not vouch for entries replaced meanwhile", () => {
  const log = logOf(1, 1, 1);
  log.submit();
  log.truncateAfter(1);
  log.append(entry(2, 2));
  log.completeSubmission();
  expect(log.durableIndex).toBe(1);
  expect(log.submit()).toMatchObject({ firstIndex: 2, entries: [entry(2, 2)] });
  expect([log.holds([entry(2, 1)]), log.holds([entry(2, 2)]), log.holds([])]).toEqual([false, true, false]);
});

test("a configuration counts from when it is appended, and goes with its entry", () => {
  const log = logOf(1);
  const members = [{ node: "1/disk", addresses: "here" }];
  log.append({ ...entry(2, 1), type: EntryType.configuration, data: encodeConfiguration({ members }) });
  expect([log.configurationAt(1), log.configuration]).toEqual([NO_CONFIGURATION, { index: 2, members }]);
  log.truncateAfter(1);
  expect(log.configuration).toEqual(NO_CONFIGURATION);
});

test("compaction keeps a tail, and never passes the snapshot", () => {
  const log = synced(logOf(1, 2, 2, 3));
  expect(() => log.compact(snapshotAt(3, 2), 4)).toThrow(/only entries in a snapshot/);
  log.compact(snapshotAt(3, 2), 2);
  expect([1, 2, 3, 4].map((index) => log.termAt(index))).toEqual([undefined, 2, 2, 3]);
  expect(log.submit()).toEqual({ snapshot: snapshotAt(3, 2), base: { index: 2, term: 2 }, firstIndex: 5, entries: [] });
});

test("a snapshot that replaces the log is durable only once it is written", () => {
  const log = synced(logOf(1, 1, 1, 1, 1));
  log.replaceWith(snapshotAt(3, 2), 1);
  expect(log).toMatchObject({ lastIndex: 3, lastTerm: 2, durableIndex: 1, cachedBytes: 0 });
  expect(log.submit()).toMatchObject({ base: { index: 3, term: 2 }, firstIndex: 4, entries: [] });
  log.completeSubmission();
  expect(log.durableIndex).toBe(3);
});
