import { expect, onTestFinished, test, vi } from "vitest";
import { SYSTEM_CLOCK } from "../../src/platform/clock.js";
import { MAX_VIEW_BYTES, MAX_VIEWS, MIB, VIEW_IDLE_TIMEOUT_MS, VIEW_LIFETIME_MS } from "../../src/protocol/limits.js";
import { OpenViews } from "../../src/server/reads/open-views.js";
import { State } from "../../src/state/state.js";
import { openPages, type TreePages } from "../../src/state/tree-pages.js";

/** A tree of 100 MiB, whose files share one value, read a name at a time. */
function setUp() {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const state = new State();
  const value = "x".repeat(MIB);
  for (let name = 0; name < 100; name++) state.tree.write([`${name}`], value);
  const views = new OpenViews(state, { ...SYSTEM_CLOCK, now: () => Date.now() });
  const open = () => {
    const holder = {
      close: () => {},
      whenClosed: (listener: () => void) => Object.assign(holder, { close: listener }),
    };
    const pages = openPages(state.tree, { path: Buffer.from("/"), namesOnly: true, limit: 1 }) as TreePages;
    const refusal = views.add(holder, 1, pages);
    return { holder, refusal, isOpen: () => views.nextPage(holder, 1) !== undefined };
  };
  return { state, open };
}

test("a view ends when it is idle, and at the end of its lifetime however busy", () => {
  const { open } = setUp();
  const [idle, busy] = [open(), open()];
  const step = VIEW_IDLE_TIMEOUT_MS / 2;
  for (let passed = step; passed <= VIEW_LIFETIME_MS; passed += step) {
    vi.advanceTimersByTime(step);
    expect(busy.isOpen()).toBe(passed < VIEW_LIFETIME_MS);
    if (passed === VIEW_IDLE_TIMEOUT_MS) expect(idle.isOpen()).toBe(false);
  }
});

test("a server's views are limited, and a connection's go with it", () => {
  const { open } = setUp();
  const all = Array.from({ length: MAX_VIEWS }, open);
  expect([all.at(-1)?.refusal, open().refusal?.kind]).toEqual([undefined, "limit"]);
  all[0].holder.close();
  expect([open().refusal, all[0].isOpen(), all[1].isOpen()]).toEqual([undefined, false, true]);
});

test("the oldest views go once they could be keeping too much alive", () => {
  const { state, open } = setUp();
  const older = [open(), open(), open(), open()];
  state.history.addedBytes += MAX_VIEW_BYTES + 1;
  expect([...older, open()].map(({ isOpen }) => isOpen())).toEqual([false, false, true, true, true]);
});

test("pages that removals copy count as kept alive", () => {
  const { state, open } = setUp();
  const { tree } = state;
  for (let name = 0; name < 4000; name++) tree.write([`small-${name}`], "x".repeat(200));
  const oldest = [open(), open(), open()][0];
  for (let round = 0; tree.copiedBytes <= MAX_VIEW_BYTES; round++) {
    for (let name = round % 40; name < 4000; name += 40) {
      tree.removeFile([`small-${name}`]);
      tree.write([`small-${name}`], "x".repeat(200));
    }
    const passing = open();
    tree.changes = [];
    if (round % 2 === 0) passing.holder.close();
    expect(round).toBeLessThan(1000);
  }
  expect(oldest.isOpen()).toBe(false);
});

test("directories that are copied for views count as kept alive, and those copied for transactions do not", () => {
  const { state, open } = setUp();
  const { tree } = state;
  const deep = Array.from({ length: 250 }, () => "d");
  tree.makeDirectory(deep);
  const copiedByOneWrite = () => {
    const before = tree.copiedBytes;
    tree.write([...deep, "file"], "x");
    return tree.copiedBytes - before;
  };
  open();
  expect(copiedByOneWrite()).toBeGreaterThan(250 * 512);
  tree.view().release();
  expect(copiedByOneWrite()).toBeLessThan(5000);
});

test("a subtree's later pages can be taken only while it is frozen", () => {
  const { tree } = setUp().state;
  const pages = openPages(tree, { path: Buffer.from("/"), namesOnly: true, limit: 1 }) as TreePages;
  pages.take();
  expect(() => pages.take()).toThrow("not frozen");
  pages.freeze(tree);
  pages.take();
  pages.release();
  expect(() => pages.take()).toThrow("used after its release");
});
