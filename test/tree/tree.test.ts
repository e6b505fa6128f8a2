import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { MAX_FILE_BYTES, MAX_LEASED_FILES, MAX_VALUE_BYTES } from "../../src/protocol/limits.js";
import { Failure } from "../../src/tree/failure.js";
import { File } from "../../src/tree/file.js";
import { Directory } from "../../src/tree/nodes.js";
import { formatPath, parsePath } from "../../src/tree/path.js";
import { Tree } from "../../src/tree/tree.js";
import { TreeBuilder } from "../../src/tree/tree-builder.js";
import type { View } from "../../src/tree/view.js";
import { fuzzing } from "../support/fuzz.js";

const path = (text: string) => parsePath(Buffer.from(text, "latin1"));
const kindOf = (result: unknown) => (result instanceof Failure ? result.kind : "ok");

/** The protocol's table of operations, over a flat map in which null is a directory. */
class Model {
  nodes = new Map<string, { contents: string; lease: number } | null>([["/", null]]);

  #ancestors(names: string[]) {
    return names.slice(0, -1).map((_, at) => formatPath(names, at + 1));
  }

  #check(names: string[], wanted: "file" | "directory") {
    const ancestors = this.#ancestors(names);
    if (ancestors.some((each) => this.nodes.get(each))) return "type";
    if (ancestors.some((each) => !this.nodes.has(each))) return "no ancestor";
    const node = this.nodes.get(formatPath(names));
    if (node === undefined) return "no target";
    return (node === null) === (wanted === "directory") ? "ok" : "type";
  }

  makeDirectory(names: string[]) {
    if (this.#check(names, "directory") === "type") return "type";
    for (const each of [...this.#ancestors(names), formatPath(names)]) this.nodes.set(each, null);
    return "ok";
  }

  write(names: string[], contents: string, lease: number, keepsLease: boolean) {
    const found = this.#check(names, "file");
    if (found === "type" || found === "no ancestor") return found === "type" ? "type" : "lookup";
    const kept = keepsLease ? (this.nodes.get(formatPath(names))?.lease ?? 0) : 0;
    this.nodes.set(formatPath(names), { contents, lease: lease || kept });
    return "ok";
  }

  remove(names: string[], wanted: "file" | "directory") {
    const found = this.#check(names, wanted);
    if (found !== "ok") return found === "type" ? "type" : "ok";
    const target = formatPath(names);
    for (const each of this.nodes.keys()) {
      if (each !== "/" && (target === "/" || each === target || each.startsWith(`${target}/`))) this.nodes.delete(each);
    }
    return "ok";
  }

  read(names: string[]) {
    const found = this.#check(names, "file");
    return found === "ok" ? [this.nodes.get(formatPath(names))?.contents] : found === "type" ? "type" : "lookup";
  }

  list(names: string[]) {
    const found = this.#check(names, "directory");
    if (found !== "ok") return found === "type" ? "type" : "lookup";
    const prefix = names.length > 0 ? `${formatPath(names)}/` : "/";
    const children = [...this.nodes.keys()]
      .filter((each) => each !== "/" && each.startsWith(prefix) && !each.slice(prefix.length).includes("/"))
      .map((each) => each.slice(prefix.length))
      .sort();
    const isFile = (name: string) => this.nodes.get(prefix + name) !== null;
    return [...children.filter((name) => !isFile(name)).map((name) => `${name}/`), ...children.filter(isFile)];
  }
}

/** Reads a view a few nodes at a time. */
class Reader {
  readonly nodes: Model["nodes"] = new Map();
  readonly #names: string[] = [];
  readonly #visits;

  constructor(
    readonly view: View,
    inListingOrder = false,
  ) {
    this.#visits = inListingOrder ? view.walkInListingOrder() : view.walk();
  }

  read(count = Number.POSITIVE_INFINITY) {
    for (let left = count; left > 0; left--) {
      const next = this.#visits.next();
      if (next.done) break;
      const [depth, name, node] = next.value;
      if (depth > 0) this.#names.splice(depth - 1, this.#names.length, name);
      const file = node instanceof File ? { contents: node.contents, lease: node.lease } : null;
      this.nodes.set(formatPath(this.#names, depth), file);
    }
    return this.nodes;
  }
}

/** As a snapshot is saved and loaded. */
function reload(tree: Tree) {
  const [builder, view] = [new TreeBuilder(), tree.view()];
  for (const [depth, name, node] of view.walk())
    builder.add(depth, name, node instanceof File ? node : new Directory(0, 0, 0));
  view.release();
  tree.reset(builder.finish());
}

function checkTotals(tree: Tree, { nodes }: Model) {
  let bytes = 0;
  for (const [text, node] of nodes) {
    const name = text.slice(text.lastIndexOf("/") + 1);
    if (text !== "/") bytes += name.length + (node ? 128 + node.contents.length : 512);
    if (node?.lease) bytes += 192 + 2 * text.length;
  }
  expect(tree.bytes).toBe(bytes);
  const leased = (lease: number) => [...nodes].filter(([, node]) => node?.lease === lease).map(([text]) => text);
  expect((tree.find([]) as Directory).leasedCount).toBe(leased(7).length + leased(70).length);
  for (const lease of [7, 70]) {
    const all = leased(lease).sort();
    const places = all.filter((text) => text.endsWith(PLACE));
    expect([...tree.leasedFiles.pathsOf(lease)].join()).toBe([...new Set([...places, ...all])].join());
    expect(tree.leasedFiles.countOf(lease)).toBe(all.length);
  }
}

const PLACE = "lock-0000000000000001";
const step = fc.record({
  op: fc.constantFrom(
    ...["mkdir", "mkdir", "write", "write", "fill", "fill", "thin out", "rm", "rmdir", "rmdir"],
    ...["read", "list", "condition", "keep up", "reload"],
    ...["view", "read on", "release", "savepoint", "roll back", "commit"],
  ),
  names: fc.array(fc.constantFrom("a", "a", "a-", "a0", "\xff", "..", PLACE), { maxLength: 3 }),
  contents: fc.constantFrom("", "x", "\0\xfe"),
  lease: fc.constantFrom(0, 0, 7, 70),
  keepsLease: fc.constantFrom(true, true, false),
  count: fc.nat(40),
});

test("the tree behaves as a simple model does, through views, rollbacks and reloads", () => {
  const property = fc.property(fc.array(step, { maxLength: 80, size: "max" }), (steps) => {
    const [tree, model] = [new Tree(), new Model()];
    const readers: [Reader, Model["nodes"]][] = [];
    let saved: [ReturnType<Tree["savepoint"]>, Model["nodes"]] | undefined;
    for (const { op, names, contents, lease, keepsLease, count } of steps) {
      const target = path(`/${names.join("//")}/`);
      const children = Array.from({ length: count }, (_, number) => [...names, `${number}`]);
      if (op === "mkdir" || op === "fill") expect(kindOf(tree.makeDirectory(target))).toBe(model.makeDirectory(names));
      if (op === "write")
        expect(kindOf(tree.write(target, contents, lease, keepsLease))).toBe(
          model.write(names, contents, lease, keepsLease),
        );
      if (op === "rm") expect(kindOf(tree.removeFile(target))).toBe(model.remove(names, "file"));
      if (op === "rmdir") expect(kindOf(tree.removeDirectory(target))).toBe(model.remove(names, "directory"));
      if (op === "fill") {
        const outcomes = children.map((each) => kindOf(tree.write(each, contents, lease, keepsLease)));
        expect(outcomes).toEqual(children.map((each) => model.write(each, contents, lease, keepsLease)));
      }
      if (op === "thin out") {
        const outcomes = children.map((each) => kindOf(tree.removeFile(each)));
        expect(outcomes).toEqual(children.map((each) => model.remove(each, "file")));
      }
      if (op === "read") {
        const file = tree.read(target);
        expect(file instanceof File ? [file.contents] : file.kind).toEqual(model.read(names));
      }
      if (op === "list") {
        const directory = tree.list(target);
        expect(directory instanceof Directory ? [...directory.namesAfter("")] : directory.kind).toEqual(
          model.list(names),
        );
      }
      if (op === "condition") {
        const read = model.read(names);
        const holds = Array.isArray(read) ? read[0] === contents : read === "lookup" && contents === "";
        expect(kindOf(tree.checkContents(target, contents))).toBe(holds ? "ok" : "condition");
      }
      if (op === "keep up") tree.keepUp();
      if (op === "reload" && !saved) reload(tree);
      if (op === "view") readers.push([new Reader(tree.view(), count % 2 === 0), new Map(model.nodes)]);
      if (op === "read on") readers[count % readers.length]?.[0].read(count);
      if (op === "release") {
        for (const [reader, nodes] of readers.splice(count % 2, 1)) {
          expect(reader.read()).toEqual(nodes);
          reader.view.release();
        }
      }
      if (op === "savepoint") saved ??= [tree.savepoint(), new Map(model.nodes)];
      if (op === "roll back" && saved) {
        saved[0].rollBack();
        model.nodes = saved[1];
      }
      if (op === "roll back" || op === "commit") {
        saved?.[0].release();
        saved = undefined;
      }
      checkTotals(tree, model);
    }
    readers.push([new Reader(tree.view()), model.nodes]);
    for (const [reader, nodes] of readers) expect(reader.read()).toEqual(nodes);
  });
  fc.assert(property, fuzzing(200));
});

test.each(["walk", "walkInListingOrder"] as const)("%s throws once its view is released, even part way", (walk) => {
  const tree = new Tree();
  for (let number = 0; number < 100; number++) tree.write([`${number}`], "");
  const [unread, begun] = [tree.view(), tree.view()];
  const visits = begun[walk]();
  for (let count = 0; count < 50; count++) visits.next();
  expect(() => begun[walk]()).toThrow("walked twice");
  for (const view of [unread, begun]) view.release();
  for (const use of [() => unread[walk](), () => visits.next(), () => [...visits]]) {
    expect(use).toThrow("used after its release");
  }
});

test("a savepoint that has been released or used cannot be rolled back to", () => {
  const tree = new Tree();
  const [released, used] = [tree.savepoint(), tree.savepoint()];
  released.release();
  used.rollBack();
  for (const savepoint of [released, used]) expect(savepoint.rollBack).toThrow("used after its release");
});

test("views of a directory large enough to split and merge its nodes never change", () => {
  const edits = fc.array(fc.tuple(fc.nat(9000), fc.nat(900), fc.boolean()), { minLength: 5, maxLength: 25 });
  const property = fc.property(edits, (runs) => {
    const tree = new Tree();
    const present = new Set<string>();
    const views = runs.map(([first, count, adds]) => {
      for (let number = first; number < first + count * (adds ? 4 : 2); number++) {
        if (adds) tree.write([String(number)], "");
        else tree.removeFile([String(number)]);
        present[adds ? "add" : "delete"](String(number));
      }
      return [tree.view(), [...present].sort().join()] as const;
    });
    for (const [view, names] of views)
      expect(
        Array.from(view.walk(), ([, name]) => name)
          .slice(1)
          .join(),
      ).toBe(names);
  });
  fc.assert(property, fuzzing(20));
});

test("a listing resumes after any name, present or not", () => {
  const tree = new Tree();
  for (const name of ["b", "d"]) tree.makeDirectory([name]);
  for (const name of ["a", "c"]) tree.write([name], "");
  const after = (name: string) => [...(tree.find([]) as Directory).namesAfter(name)];
  expect([after("b/"), after("c/"), after("d/"), after("a"), after("b"), after("c")]).toEqual([
    ["d/", "a", "c"],
    ["d/", "a", "c"],
    ["a", "c"],
    ["c"],
    ["c"],
    [],
  ]);
});

test("errors name the path at fault, as plain text", () => {
  const tree = new Tree();
  tree.write(["file"], "");
  expect(tree.write(path("/file/x/y"), "")?.message).toBe('"/file" is a file, so it cannot hold "/file/x/y"');
  expect((tree.read(path("/a\x1b\n")) as Failure).message).toBe('"/a\\u001b\\n" does not exist');
});

test("the twenty counters count as LogCabin's do", () => {
  const tree = new Tree();
  tree.makeDirectory(path("/d"));
  tree.makeDirectory(path("bad"));
  for (const each of ["/d/f", "/d/g", "/none/f"]) tree.write(path(each), "x");
  for (const each of ["/d/f", "/d"]) for (const op of ["read", "list"] as const) tree[op](path(each));
  for (const contents of ["x", "y", "z"]) tree.checkContents(path("/d/f"), contents);
  for (const each of ["/none/f", "/d/none", "/d/other", "/d/f", "/d"]) tree.removeFile(path(each));
  for (const each of ["/none/d", "/none/e", "/none", "/d/g", "/d"]) tree.removeDirectory(path(each));
  expect(Object.values(tree.counters)).toEqual([3, 2, 2, 1, 2, 1, 5, 2, 1, 1, 4, 3, 2, 2, 1, 5, 1, 2, 1, 4]);
});

describe("limits", () => {
  test("a path's length and depth", () => {
    expect([`/${"x".repeat(4095)}`, `/${"x".repeat(4096)}`].map(path).map(kindOf)).toEqual(["ok", "limit"]);
    expect(["/x".repeat(256), "/x".repeat(257), "", "x"].map(path).map(kindOf)).toEqual([
      "ok",
      "limit",
      "invalid",
      "invalid",
    ]);
  });

  test("a value, alone and with its path", () => {
    const tree = new Tree();
    const value = "v".repeat(MAX_VALUE_BYTES);
    const longestName = "n".repeat(MAX_FILE_BYTES - MAX_VALUE_BYTES - 1);
    const results = [
      tree.write([longestName], value),
      tree.write([`${longestName}n`], value),
      tree.write(["a"], `${value}v`),
    ];
    expect(results.map(kindOf)).toEqual(["ok", "limit", "limit"]);
  });

  test("a full tree refuses growth, and allows overwriting and removal", () => {
    const tree = new Tree();
    tree.write(["a"], "1234");
    tree.maxBytes = tree.bytes;
    expect(tree.write(["a"], "12345")?.message).toMatch(/the tree is full.*remove files or raise maxTreeBytes/);
    expect([tree.write(["b"], ""), tree.makeDirectory(["d", "e"])].map(kindOf)).toEqual(["limit", "limit"]);
    tree.maxBytes = 1;
    expect([tree.write(["a"], "4321"), tree.write(["a"], ""), tree.removeFile(["a"])].map(kindOf)).toEqual([
      "ok",
      "ok",
      "ok",
    ]);
    expect(tree.bytes).toBe(0);
  });

  test("leased files", () => {
    const tree = new Tree();
    for (let number = 0; number < MAX_LEASED_FILES; number++) tree.write([String(number)], "", 1);
    expect([tree.write(["more"], "", 1), tree.write(["0"], "", 2), tree.write(["plain"], "")].map(kindOf)).toEqual([
      "limit",
      "ok",
      "ok",
    ]);
  });
});
