import fc from "fast-check";
import { expect, test } from "vitest";
import { stored } from "../../src/protocol/generated/messages.js";
import { MAX_HISTORY_BYTES } from "../../src/protocol/limits.js";
import { encode, fromByteString } from "../../src/protocol/values.js";
import { History } from "../../src/state/history.js";
import { RecordWriter } from "../../src/state/snapshot-records.js";
import { File } from "../../src/tree/file.js";
import { type Change, ChangeKind } from "../../src/tree/tree.js";
import { fuzzing } from "../support/fuzz.js";

const costOf = ({ path, contents }: Change) => 160 + path.length + contents.length;
const brief = ({ revision, path, contents }: Change) => `${revision}${path} ${contents.length} ${contents.slice(-9)}`;

test("the history keeps the newest whole revisions that fit, and a frozen copy outlasts them", () => {
  const history = new History(0);
  const all: Change[] = [];
  const sizes = [0, 9, 300, 2048, 2049, 40_000];
  const addUntil = (bytes: number) => {
    while (history.addedBytes < bytes) {
      const revision = (all.at(-1)?.revision ?? 2 ** 50) + 2;
      const changes = Array.from({ length: 1 + (revision % 7) }, (_, at) => {
        const contents = `${revision}`.padStart(sizes[(all.length + at) % 6], "\xfe").slice(at === 0 ? 99_999 : 0);
        return { kind: ChangeKind.write, revision, path: `/\xff${at}`, contents };
      });
      all.push(...changes);
      history.add(changes);
    }
  };
  const after = (revision: number) => all.filter((change) => change.revision > revision);
  const total = (changes: Change[]) => changes.reduce((sum, change) => sum + costOf(change), 0);

  addUntil(1.2 * MAX_HISTORY_BYTES);
  const [frozen, expected] = [history.freeze(), after(history.floor)];
  addUntil(3.5 * MAX_HISTORY_BYTES);
  expect(Array.from(frozen, brief)).toEqual(expected.map(brief));
  expect(total(after(history.floor))).toBeLessThanOrEqual(MAX_HISTORY_BYTES);
  expect(total(after(history.floor - 1))).toBeGreaterThan(MAX_HISTORY_BYTES);
  for (const revision of [history.floor, history.floor + 1001, all[all.length - 40].revision, 2 ** 52]) {
    const seen: Change[] = [];
    history.scan(revision, (change) => seen.push(change.read()) > 0);
    expect(seen.map(brief)).toEqual(after(revision).map(brief));
  }
});

test("a revision too large for the history leaves it empty, and it fills again", () => {
  const history = new History(0);
  const change = (revision: number, contents: string) => ({ kind: ChangeKind.write, revision, path: "/a", contents });
  history.add([change(1, "x".repeat(MAX_HISTORY_BYTES))]);
  expect([history.floor, ...history.freeze()]).toEqual([1]);
  history.add([change(2, "y")]);
  expect([...history.freeze()]).toEqual([change(2, "y")]);
});

test("a snapshot's records are written as the generated code would write them", () => {
  const number = fc.oneof(fc.nat(300), fc.maxSafeNat());
  const text = fc.nat(20_000).map((length) => "\xe9".repeat(length % 3 === 0 ? length : length % 200));
  const property = fc.property(fc.nat(256), text, text, number, number, (depth, name, contents, created, lease) => {
    const writer = new RecordWriter();
    writer.addNode(depth, name, File.named(name, contents, created, created, lease));
    writer.addChange({ kind: ChangeKind.removeFile, revision: created, path: name, contents });
    const [path, bytes] = [fromByteString(name), fromByteString(contents)];
    const nodes = [{ depth, name: path, created, modified: created, contents: bytes, lease: lease || undefined }];
    const changes = [{ kind: ChangeKind.removeFile, revision: created, path, contents: bytes }];
    expect(writer.take().equals(encode(stored.SnapshotChunk, { nodes, changes }))).toBe(true);
  });
  fc.assert(property, fuzzing(300));
});

test("frozen changes throw once they are released, even part way", () => {
  const history = new History(0);
  history.add([1, 2].map((revision) => ({ kind: ChangeKind.write, revision, path: "/a", contents: "" })));
  const frozen = history.freeze();
  const begun = frozen[Symbol.iterator]();
  begun.next();
  frozen.release();
  for (const use of [() => begun.next(), () => [...frozen]]) expect(use).toThrow("used after their release");
});
