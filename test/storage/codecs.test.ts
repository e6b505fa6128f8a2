import { crc32 } from "node:zlib";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { type Entry, entryBytes } from "../../src/raft/types.js";
import { keyNumber, numberKey } from "../../src/storage/database.js";
import { packEntries, unpackEntries } from "../../src/storage/entry-codec.js";
import { Damage } from "../../src/storage/errors.js";
import { decodeRecord, encodeRecord, type LogRecord } from "../../src/storage/log-record.js";

fc.configureGlobal({ seed: 1, numRuns: 300 });

const bytes = fc.uint8Array({ maxLength: 80, size: "max" }).map((array) => Buffer.from(array));
const large = fc.integer({ min: 1, max: 2 ** 47 });
const entryLists = fc.array(fc.record({ term: large, time: fc.maxSafeNat(), type: fc.nat(255), data: bytes }));

function numbered(entries: Omit<Entry, "index">[], firstIndex: number): Entry[] {
  return entries.map((entry, at) => ({ ...entry, index: firstIndex + at }));
}

const states = fc.record({
  hardState: fc.record({ clusterId: fc.string({ unit: "binary" }), term: large, votedFor: fc.string() }),
  base: fc.record({ index: large, term: large }),
  snapshot: fc.constant(undefined),
});
const records: fc.Arbitrary<LogRecord> = fc
  .record({
    number: large,
    oldestNumber: large,
    firstIndex: large,
    state: fc.option(states, { nil: undefined }),
    entries: entryLists,
  })
  .map((record) => ({ ...record, entries: numbered(record.entries, record.firstIndex) }));

/** Arbitrary bytes seldom get past a first length, so these are valid ones with a stretch replaced. */
function mutated(valid: fc.Arbitrary<Buffer>) {
  return fc.tuple(valid, fc.nat(), fc.nat(8), fc.uint8Array({ maxLength: 8 })).map(([whole, place, cut, added]) => {
    const at = place % (whole.length + 1);
    return Buffer.concat([whole.subarray(0, at), added, whole.subarray(at + cut)]);
  });
}

describe("packed entries", () => {
  test("have a fixed layout", () => {
    const packed = packEntries([{ index: 9, term: 2, time: 1, type: 7, data: Buffer.from("hi") }]);
    expect(packed.toString("hex")).toBe(["00000002", "07", "4000000000000000", "3ff0000000000000", "6869"].join(""));
  });

  test("come back as they were, after any headroom", () => {
    fc.assert(
      fc.property(entryLists, large, fc.nat(40), (list, firstIndex, headroom) => {
        const entries = numbered(list, firstIndex);
        expect(unpackEntries(packEntries(entries, headroom).subarray(headroom), firstIndex)).toEqual(entries);
      }),
    );
  });

  test("any bytes are either used up exactly or refused with a RangeError", () => {
    fc.assert(
      fc.property(fc.oneof(bytes, mutated(entryLists.map((list) => packEntries(numbered(list, 1))))), (input) => {
        let entries: Entry[];
        try {
          entries = unpackEntries(input, 1);
        } catch (error) {
          return error instanceof RangeError;
        }
        return entries.reduce((sum, entry) => sum + entryBytes(entry), 0) === input.length;
      }),
    );
  });
});

describe("log records", () => {
  test("come back as they were, and only under their own number", () => {
    fc.assert(
      fc.property(records, (record) => {
        const encoded = encodeRecord(record);
        expect(decodeRecord(encoded, record.number)).toEqual(record);
        expect(decodeRecord(encoded)).toEqual(record);
        expect(() => decodeRecord(encoded, record.number + 1)).toThrow(`log record ${record.number + 1} is missing`);
      }),
    );
  });

  test("any flipped bit or lost end is damage", () => {
    fc.assert(
      fc.property(records, fc.nat(), fc.nat(7), (record, place, bit) => {
        const encoded = encodeRecord(record);
        const at = place % encoded.length;
        expect(() => decodeRecord(encoded.subarray(0, at))).toThrow(Damage);
        encoded[at] ^= 1 << bit;
        expect(() => decodeRecord(encoded)).toThrow(Damage);
      }),
    );
  });

  test("arbitrary bytes, or none, are damage", () => {
    fc.assert(
      fc.property(
        fc.option(bytes, { nil: undefined }),
        (input) => void expect(() => decodeRecord(input)).toThrow(Damage),
      ),
    );
  });

  test("nonsense under a correct checksum is decoded or called damage", () => {
    fc.assert(
      fc.property(mutated(records.map(encodeRecord)), (input) => {
        input.writeUInt32BE(crc32(input.subarray(4)));
        try {
          return Array.isArray(decodeRecord(input).entries);
        } catch (error) {
          return error instanceof Damage;
        }
      }),
    );
  });
});

test("keys sort as their numbers do", () => {
  fc.assert(
    fc.property(large, large, (a, b) => {
      expect(Buffer.compare(numberKey(a), numberKey(b))).toBe(Math.sign(a - b));
      expect(keyNumber(numberKey(a))).toBe(a);
    }),
  );
});
