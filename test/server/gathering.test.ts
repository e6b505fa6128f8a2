import { expect, onTestFinished, test, vi } from "vitest";
import { SYSTEM_CLOCK } from "../../src/platform/clock.js";
import { Gathering } from "../../src/server/writes/gathering.js";

test("the first command passes at once, those behind it pass together, and a quiet period ends the gathering", () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const gathering = new Gathering(SYSTEM_CLOCK);
  const passed: number[] = [];
  const pass = (number: number) => gathering.pass(() => passed.push(number));
  for (const number of [1, 2, 3]) pass(number);
  expect(passed).toEqual([1]);
  vi.advanceTimersToNextTimer();
  pass(4);
  expect(passed).toEqual([1, 2, 3]);
  vi.runAllTimers();
  pass(5);
  expect(passed).toEqual([1, 2, 3, 4, 5]);
});
