import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { File } from "../../src/tree/file.js";
import type { Directory } from "../../src/tree/nodes.js";
import { FileMap, PageSpace } from "../../src/tree/pages/index.js";
import { Tree } from "../../src/tree/tree.js";
import { fuzzing } from "../support/fuzz.js";

type Model = Map<string, File>;

const nameOf = (number: number) => (number % 97 === 0 ? "\xff".repeat(number) : `${number}`);
const sorted = (model: Model) => [...model].sort(([a], [b]) => (a < b ? -1 : 1));
const show = (entries: Iterable<[string, File]>) => JSON.stringify([...entries]);

function newTree() {
  const tree = new Tree();
  tree.makeDirectory(["d"]);
  return tree;
}

const step = fc.record({
  op: fc.constantFrom("write", "write", "write", "remove", "view", "read some", "finish", "roll back", "pack", "look"),
  first: fc.nat(400),
  count: fc.nat(150),
  stride: fc.constantFrom(1, 1, 7, 399),
  size: fc.constantFrom(0, 1, 30, 30, 300, 2040, 3000),
  lease: fc.constantFrom(0, 0, 0, 0, 0, 0, 0, 5),
});

test("packed files behave as a map does, under views that are read slowly, released and rolled back to", () => {
  const property = fc.property(fc.array(step, { maxLength: 50, size: "max" }), (steps) => {
    const tree = newTree();
    let model: Model = new Map();
    const open = () => {
      const view = tree.view();
      const seen: [string, File][] = [];
      const nodes = view.walk();
      const read = (count: number) => {
        for (let left = count; left > 0; left--) {
          const [, name, node] = nodes.next().value ?? [];
          if (node instanceof File) seen.push([name as string, node]);
        }
      };
      const expected = show(sorted(model));
      const finish = () => {
        read(500);
        view.release();
        expect(show(seen)).toBe(expected);
      };
      return { read, finish };
    };
    const views: ReturnType<typeof open>[] = [];

    for (const { op, first, count, stride, size, lease } of steps) {
      const names = Array.from({ length: count }, (_, at) => nameOf((first + at * stride) % 400));
      const write = () => {
        for (const name of names) {
          const [old, revision] = [model.get(name), ++tree.revision];
          const contents = String.fromCharCode(revision % 256).repeat(size + (revision % 3));
          tree.write(["d", name], contents, lease);
          model.set(name, File.named(name, contents, old?.created ?? revision, revision, lease || (old?.lease ?? 0)));
        }
      };
      const remove = (some: string[]) => {
        for (const name of some) tree.removeFile(["d", name]);
        for (const name of some) model.delete(name);
      };
      if (op === "write") write();
      if (op === "remove") remove(names);
      if (op === "view") views.push(open());
      if (op === "read some") views[first % views.length]?.read(count);
      if (op === "finish") views.splice(first % 2, 1)[0]?.finish();
      if (op === "pack") for (let left = count >> 2; left > 0; left--) tree.keepUp();
      if (op === "roll back") {
        const [before, saved] = [tree.savepoint(), new Map(model)];
        write();
        remove(names.slice(count / 2));
        before.rollBack();
        model = saved;
      }
      const { files } = tree.find(["d"]) as Directory;
      expect(files.size).toBe(model.size);
      if (op !== "look") continue;
      const [from, all] = [nameOf(first), sorted(model)];
      expect(show(files.entries(from))).toBe(show(all.filter(([name]) => name >= from)));
      expect(show(files.entriesBefore(from))).toBe(show(all.filter(([name]) => name < from).reverse()));
      expect(names.map((name) => files.get(name))).toEqual(names.map((name) => model.get(name)));
    }
    for (const view of [...views, open()]) view.finish();
  });
  fc.assert(property, fuzzing(100));
});

test("files wait only while a view can see their pages", () => {
  const tree = newTree();
  const names = Array.from({ length: 1000 }, (_, number) => `${1000 + number}`);
  const waiting = () => (tree.find(["d"]) as Directory).files.hasWaiting;
  for (const name of names) tree.write(["d", name], "old");
  expect(waiting()).toBe(false);

  const view = tree.view();
  const entries = view.walk();
  for (let count = 0; count < 500; count++) entries.next();
  tree.write(["d", "1000"], "behind the reader");
  expect(waiting()).toBe(false);
  tree.write(["d", "1999"], "ahead of the reader");
  tree.keepUp();
  expect(waiting()).toBe(true);
  expect([...entries].at(-1)?.[2].contents).toBe("old");

  view.release();
  tree.keepUp();
  expect(waiting()).toBe(false);
  expect(tree.read(["d", "1999"])).toMatchObject({ contents: "ahead of the reader" });
});

test("names that fall, just after a page that is full, do not get a page each", () => {
  const space = new PageSpace(0);
  const free = vi.spyOn(space, "free");
  const files = new FileMap();
  const write = (name: string) => files.set(name, File.named(name, "", 1, 1, 0), space);
  for (let number = 100; number < 163; number++) write(`a${number}`);
  for (let number = 9999; number >= 5000; number--) write(`z${number}`);
  expect(free.mock.calls.length).toBeLessThan(2500);
});
