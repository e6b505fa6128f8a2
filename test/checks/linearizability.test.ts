import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Random } from "../simulation/random.js";
import { checkLinearizability, type Operation, type Value } from "./linearizability.js";

type End = number | undefined;
const key = "k";
const UNKNOWN = undefined;
const read = (start: number, end: End, value: Value): Operation => ({ key, start, end, kind: "read", value });
const write = (start: number, end: End, value: string): Operation => ({ key, start, end, kind: "write", value });
const remove = (start: number, end: End): Operation => ({ key, start, end, kind: "remove" });
function swap(start: number, end: End, expected: Value, value: Value, swapped?: boolean): Operation {
  return { key, start, end, kind: "compareAndSet", expected, value, swapped };
}

const RIGHT: Record<string, Operation[]> = {
  "no calls": [],
  "calls one after another": [read(0, 1, undefined), write(2, 3, "a"), swap(4, 5, "a", "b", true), read(6, 7, "b")],
  "reads on both sides of a slow write": [write(0, 9, "a"), read(1, 2, undefined), read(3, 4, "a")],
  "concurrent writes in the opposite order": [write(0, 3, "a"), write(1, 4, "b"), read(5, 6, "a")],
  "intervals that only touch": [write(0, 1, "a"), read(1, 2, undefined)],
  "an unknown write that never lands": [write(0, UNKNOWN, "a"), read(1, 2, undefined)],
  "an unknown write that lands late": [write(0, UNKNOWN, "a"), write(1, 2, "b"), read(3, 4, "b"), read(5, 6, "a")],
  "an unknown write that only a failed swap notices": [write(0, UNKNOWN, "a"), swap(1, 2, undefined, "b", false)],
  "a chain of unknown swaps": [swap(0, UNKNOWN, "a", "b"), swap(1, UNKNOWN, undefined, "a"), read(2, 3, "b")],
  "an unknown read": [read(0, UNKNOWN, "anything")],
};

const WRONG: Record<string, Operation[]> = {
  "a stale read": [write(0, 1, "a"), write(2, 3, "b"), read(4, 5, "a")],
  "a lost write": [write(0, 1, "a"), read(2, 3, undefined)],
  "a value that nobody wrote": [read(0, 1, "a")],
  "a read from the future": [read(0, 1, "a"), write(2, UNKNOWN, "a")],
  "reads that go back": [write(0, 9, "a"), read(1, 2, "a"), read(3, 4, undefined)],
  "two winners of one swap": [swap(0, 3, undefined, "a", true), swap(1, 2, undefined, "b", true)],
  "a swap that fails without cause": [write(0, 1, "a"), swap(2, 3, "a", "b", false)],
  "a failed swap that lands": [write(0, 1, "a"), swap(2, 3, "x", "b", false), read(4, 5, "b")],
  "a removed file that returns": [write(0, 1, "a"), remove(2, 3), read(4, 5, "a")],
  "an unknown write that lands twice": [write(0, UNKNOWN, "a"), read(1, 2, "a"), write(3, 4, "b"), read(5, 6, "a")],
  "an unknown remove that lands twice": [
    remove(0, UNKNOWN),
    write(1, 2, "a"),
    read(3, 4, undefined),
    write(5, 6, "b"),
    read(7, 8, undefined),
  ],
};

/** The definition itself: tries every order. */
function hasOrder(rest: readonly Operation[], value: Value): boolean {
  if (rest.every(({ end }) => end === undefined)) return true;
  return rest.some((call, position) => {
    if (rest.some(({ end }) => end !== undefined && end < call.start)) return false;
    const others = rest.toSpliced(position, 1);
    if (call.kind === "read") return (call.end === undefined || call.value === value) && hasOrder(others, value);
    if (call.kind !== "compareAndSet") return hasOrder(others, call.kind === "write" ? call.value : undefined);
    const swaps = call.expected === value;
    return (call.end === undefined || swaps === call.swapped) && hasOrder(others, swaps ? call.value : value);
  });
}

/** Calls on true registers, each taking effect at one moment within its interval. */
function recordHistory(count: number, keyCount: number, concurrency: number): Operation[] {
  const random = new Random(count);
  const values = new Map<string, Value>();
  return Array.from({ length: count }, (_, now): Operation => {
    const key = `k${random.integer(1, keyCount)}`;
    const known = random.chance(0.98);
    const start = now - random.between(0, concurrency);
    const call = { key, start, end: known ? now + random.between(0, concurrency) : undefined };
    const old = values.get(key);
    const value = `v${now}`;
    const lands = known || random.chance(0.5);
    const kind = random.pick(["read", "read", "read", "write", "write", "swap", "swap", "remove"]);
    if (kind === "read") return { ...call, kind, value: old };
    const expected = random.chance(0.6) ? old : `v${now - random.integer(1, 4 * keyCount)}`;
    if (lands && (kind !== "swap" || expected === old)) values.set(key, kind === "remove" ? undefined : value);
    if (kind === "swap") return { ...call, kind: "compareAndSet", expected, value, swapped: expected === old };
    return kind === "write" ? { ...call, kind, value } : { ...call, kind: "remove" };
  });
}

describe("the linearizability checker", () => {
  test.each(Object.entries(RIGHT))("accepts %s", (_, history) => {
    expect(checkLinearizability(history).result).toBe("linearizable");
  });

  test.each(Object.entries(WRONG))("refuses %s", (_, history) => {
    expect(checkLinearizability(history)).toMatchObject({ result: "violation", key });
  });

  test("agrees with trying every order", () => {
    const text = fc.constantFrom("a", "b", "c", "d");
    const value = fc.option(text, { nil: undefined, freq: 3 });
    const duration = fc.option(fc.nat(8), { nil: undefined, freq: 4 });
    const call = fc.tuple(fc.nat(5), fc.nat(12), duration, text, value, fc.boolean());
    const history = fc.array(call, { minLength: 3, maxLength: 8 }).map((calls) =>
      calls.map(([kind, start, duration, written, seen, swapped]) => {
        const end = duration === undefined ? undefined : start + duration;
        if (kind < 2) return write(start, end, written);
        if (kind < 4) return kind === 2 ? read(start, end, seen) : remove(start, end);
        return swap(start, end, seen, written, swapped);
      }),
    );
    const agrees = fc.property(history, (calls) => {
      return checkLinearizability(calls).result === (hasOrder(calls, undefined) ? "linearizable" : "violation");
    });
    fc.assert(agrees, { seed: 1, numRuns: 30_000 });
  });

  test("accepts a long history, and finds one stale read in it", () => {
    const history = recordHistory(200_000, 20, 100);
    expect(checkLinearizability(history).result).toBe("linearizable");
    const old = history.find((call) => call.kind === "write" && call.end !== undefined && call.start > 150_000);
    if (old?.kind !== "write") throw new Error("the history has no late write");
    const stale = { ...old, kind: "read", start: old.start + 2000, end: old.start + 2001 } as const;
    const verdict = checkLinearizability([...history, stale]);
    expect(verdict).toMatchObject({ result: "violation", key: old.key, operations: expect.arrayContaining([stale]) });
  });

  test("accepts thirty calls at a time on one key", () => {
    expect(checkLinearizability(recordHistory(3000, 1, 30)).result).toBe("linearizable");
  });

  test("says so when its bound cut the search short", () => {
    const pairs = ["a", "b", "c", "d", "e", "f"].flatMap((value, n) => [write(0, 10 + n, value), read(0, 20, value)]);
    const history = [...pairs, read(30, 31, "z")];
    expect(checkLinearizability(history, 2).result).toBe("inconclusive");
    expect(checkLinearizability(history).result).toBe("violation");
  });
});
