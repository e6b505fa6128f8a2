import fc from "fast-check";
import { expect, test } from "vitest";
import {
  bootstrapWrite,
  decodeConfiguration,
  hasQuorum,
  NO_CONFIGURATION,
  quorumValue,
  voters,
} from "../../src/raft/configuration.js";
import type { Member } from "../../src/raft/types.js";
import { isMajorityOfEach } from "../simulation/safety.js";

function named(nodes: Iterable<string>, addresses = "here"): Member[] {
  return Array.from(nodes, (node) => ({ node, addresses }));
}

test.each([
  [[5], 5],
  [[5, 3], 3],
  [[1, 9, 5], 5],
  [[10, 9, 2, 1], 2],
  [[7, 7, 100, 0, 0], 7],
])("a majority of %j has reached %i", (values, expected) => {
  const members = named(values.map((_, position) => String(position)));
  expect(quorumValue({ members }, (node) => values[Number(node)] ?? 0)).toBe(expected);
});

test("a joint configuration needs a majority of each half", () => {
  const joint = { members: named("abc"), next: named("cde") };
  const wins = (ayes: string): boolean => hasQuorum(joint, (node) => ayes.includes(node));
  expect(["abc", "cde", "abd", "acd", "abde"].map(wins)).toEqual([false, false, false, true, true]);
});

test("the empty configuration has no quorum", () => {
  expect(hasQuorum(NO_CONFIGURATION, () => true)).toBe(false);
});

test("the quorum value is the highest that a majority of each half has reached", () => {
  const half = fc.subarray([..."0123456"], { minLength: 1 }).map((nodes) => named(nodes));
  const values = fc.array(fc.nat(12), { minLength: 7, maxLength: 7 });
  const property = fc.property(half, fc.option(half, { nil: undefined }), values, (members, next, reached) => {
    const measure = (node: string): number => reached[Number(node)] ?? 0;
    const value = quorumValue({ members, next }, measure);
    const isReached = (least: number): boolean => isMajorityOfEach({ members, next }, (node) => measure(node) >= least);
    expect([isReached(value), isReached(value + 1)]).toEqual([true, false]);
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test("a member of both halves is one voter, at its new addresses", () => {
  const joint = { members: named("ab", "old"), next: named("bc", "new") };
  expect(voters(joint)).toEqual([...named("a", "old"), ...named("bc", "new")]);
});

test("a new cluster's first entry names its founder alone", () => {
  const founder = { node: "1/disk", addresses: "here" };
  expect(bootstrapWrite("id", founder).entries.map(decodeConfiguration)).toEqual([{ index: 1, members: [founder] }]);
});
