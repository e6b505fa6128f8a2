import { expect, test, vi } from "vitest";
import { extended } from "../../src/protocol/generated/messages.js";
import { MAX_FILE_BYTES, MAX_PAYLOAD_BYTES, MIB } from "../../src/protocol/limits.js";
import { encode } from "../../src/protocol/values.js";
import { Driver, Kind, op, Status } from "./driver.js";

function watch(driver: Driver, path: string, recursive: boolean, afterRevision = driver.index) {
  const poll = { path, recursive, afterRevision, skip: 0, onReady: vi.fn() };
  driver.machine.watches.add(poll);
  driver.machine.watches.catchUp();
  return poll;
}

test.each([
  ["/a/f", false, op(Kind.WRITE, "/a/f", ""), true],
  ["/a", false, op(Kind.WRITE, "/a/f", ""), false],
  ["/a", true, op(Kind.WRITE, "/a/f", ""), true],
  ["/", true, op(Kind.WRITE, "/a/f", ""), true],
  ["/a", true, op(Kind.WRITE, "/ab", ""), false],
  ["/a/b/c", false, op(Kind.REMOVE_DIRECTORY, "/a"), true],
  ["/a/b/c", true, op(Kind.REMOVE_DIRECTORY, "/"), true],
  ["/a-/b", true, op(Kind.REMOVE_DIRECTORY, "/a"), false],
  ["/a/x", false, op(Kind.MAKE_DIRECTORY, "/a/x/y"), true],
  ["/a/none", false, op(Kind.REMOVE_FILE, "/a/none"), false],
])("a watch on %s (recursive: %s), case %#", (path, recursive, operation, wakes) => {
  const driver = new Driver();
  driver.run(op(Kind.MAKE_DIRECTORY, "/a/b"));
  const before = watch(driver, path, recursive);
  driver.run(operation);
  driver.reload();
  const after = watch(driver, path, recursive, driver.index - 1);
  for (const poll of [before, after]) {
    expect(poll.onReady).toHaveBeenCalledTimes(Number(wakes));
    expect(driver.machine.watches.collect(poll).changes).toHaveLength(Number(wakes));
  }
});

test("a watcher behind the history gets an error, while one that was waiting all along does not", () => {
  const driver = new Driver();
  const waiting = watch(driver, "/quiet", false);
  const progress = vi.fn();
  driver.machine.watches.onProgress(() => progress(driver.machine.state.history.floor));
  for (let count = 0; count < 40; count++) driver.run(op(Kind.WRITE, "/busy", Buffer.alloc(MIB)));
  expect(progress.mock.calls).toEqual([[0]]);
  expect(driver.machine.watches.progressOf([waiting])).toBe(driver.index);
  const late = watch(driver, "/quiet", false, 1);
  driver.write("/quiet", "");
  const statuses = [waiting, late].map((poll) => driver.machine.watches.collect(poll).status);
  expect([late.onReady.mock.calls.length, ...statuses]).toEqual([1, Status.OK, Status.HISTORY_LOST]);
});

test("the largest file's event fits in a frame", () => {
  const driver = new Driver();
  driver.index = 2 ** 52;
  const poll = watch(driver, "/", true);
  driver.run(op(Kind.WRITE, "/".padEnd(MAX_FILE_BYTES - MIB, "n"), Buffer.alloc(MIB)));
  const reply = driver.machine.watches.collect(poll);
  expect(reply.changes).toHaveLength(1);
  expect(encode(extended.WatchReply, reply).length).toBeLessThan(MAX_PAYLOAD_BYTES);
});
