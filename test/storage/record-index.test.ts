import fc from "fast-check";
import { expect, test } from "vitest";
import { RecordIndex } from "../../src/storage/record-index.js";

const RECORD_BYTES = 10;

test("finds the record of every entry through appends, truncations, jumps and drops", () => {
  const step = fc.record({
    shift: fc.oneof(
      { arbitrary: fc.constant(0), weight: 3 },
      { arbitrary: fc.integer({ min: -8, max: 2 }), weight: 1 },
    ),
    count: fc.nat(4),
    dropBehind: fc.option(fc.nat(12), { freq: 2 }),
  });
  fc.assert(
    fc.property(fc.array(step, { maxLength: 30, size: "max" }), (steps) => {
      const index = new RecordIndex();
      let held: { entry: number; record: number }[] = [];
      let last = 0;
      for (const [record, { shift, count, dropBehind }] of steps.entries()) {
        const first = Math.max(1, last + 1 + shift);
        index.add(record, first, count, RECORD_BYTES);
        held = shift > 0 ? [] : held.filter(({ entry }) => entry < first);
        for (let entry = first; entry < first + count; entry++) held.push({ entry, record });
        last = first + count - 1;
        if (dropBehind !== null) {
          index.dropThrough(last - dropBehind);
          const needed = new Set(held.filter(({ entry }) => entry > last - dropBehind).map((each) => each.record));
          held = held.filter((each) => needed.has(each.record));
        }

        const { firstIndex, lastIndex, oldestNumber, bytes } = index;
        expect({ firstIndex, lastIndex, oldestNumber, bytes }).toEqual({
          firstIndex: held[0]?.entry ?? last + 1,
          lastIndex: last,
          oldestNumber: held[0]?.record,
          bytes: RECORD_BYTES * new Set(held.map((each) => each.record)).size,
        });
        const found = index.spans(firstIndex, last + 5, Number.POSITIVE_INFINITY).flatMap((span) => {
          const length = span.lastIndex - span.firstIndex + 1;
          return Array.from({ length }, (_, at) => ({ entry: span.firstIndex + at, record: span.firstNumber }));
        });
        expect(found).toEqual(held);
        expect(index.spans(firstIndex - 1, last, 100)).toEqual([]);
      }
    }),
    { seed: 1, numRuns: 200 },
  );
});

test("spans stop at the last index or the byte limit, toward which a partly wanted first record does not count", () => {
  const index = new RecordIndex();
  for (let record = 0; record < 4; record++) index.add(record, 1 + 3 * record, 3, RECORD_BYTES);
  expect(index.spans(1, 12, RECORD_BYTES)).toEqual([{ firstNumber: 0, lastNumber: 0, firstIndex: 1, lastIndex: 3 }]);
  expect(index.spans(3, 12, RECORD_BYTES).map(({ firstNumber }) => firstNumber)).toEqual([0, 1]);
  expect(index.spans(5, 7, 100)).toEqual([
    { firstNumber: 1, lastNumber: 1, firstIndex: 5, lastIndex: 6 },
    { firstNumber: 2, lastNumber: 2, firstIndex: 7, lastIndex: 7 },
  ]);
  expect(index.spans(13, 20, 100)).toEqual([]);
});

test("a million small records take few runs, none large", () => {
  const index = new RecordIndex();
  for (let record = 1; record <= 1_000_000; record++) index.add(record, record, 1, 100);
  const spans = index.spans(1, 1_000_000, Number.POSITIVE_INFINITY);
  expect(spans.length).toBeLessThan(6000);
  expect(Math.max(...spans.map(({ firstNumber, lastNumber }) => lastNumber - firstNumber))).toBeLessThan(1000);
  expect(index.bytes).toBe(100_000_000);
});

test("replaying the records that runs name gives each entry's latest version, and no other", () => {
  const step = fc.record({
    shift: fc.constantFrom(0, 0, 0, 0, -1, -3, -9),
    count: fc.nat(3),
    dropBehind: fc.option(fc.nat(12), { freq: 2 }),
  });
  fc.assert(
    fc.property(fc.array(step, { maxLength: 40, size: "max" }), (steps) => {
      const index = new RecordIndex(1, 4 * RECORD_BYTES);
      const records: number[][] = [];
      const recordOf: number[] = [-1];
      let base = 0;
      for (const [record, { shift, count, dropBehind }] of steps.entries()) {
        const first = Math.max(base + 1, recordOf.length + shift);
        records.push(Array.from({ length: count }, (_, at) => first + at));
        recordOf.splice(first, Number.POSITIVE_INFINITY, ...Array(count).fill(record));
        index.add(record, first, count, RECORD_BYTES);
        if (dropBehind !== null) base = Math.max(base, index.lastIndex - dropBehind);
        index.dropThrough(base);
        const found = index.spans(base + 1, index.lastIndex, Number.POSITIVE_INFINITY).flatMap((span) =>
          records.slice(span.firstNumber, span.lastNumber + 1).flatMap((entries, at) => {
            const wanted = entries.filter((entry) => entry >= span.firstIndex && entry <= span.lastIndex);
            return wanted.map(() => span.firstNumber + at);
          }),
        );
        expect(found).toEqual(recordOf.slice(base + 1));
      }
    }),
    { seed: 1, numRuns: 200 },
  );
});
