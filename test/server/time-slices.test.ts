import { expect, test } from "vitest";
import { SYSTEM_CLOCK } from "../../src/platform/clock.js";
import { TimeSlices } from "../../src/platform/time-slices.js";

test("jobs take turns, and stop for the event loop when their time is up", () => {
  let now = 0;
  const turns: (() => void)[] = [];
  const slices = new TimeSlices({ ...SYSTEM_CLOCK, now: () => now, soon: (task) => void turns.push(task) });
  let done = "";
  const job = (name: string, steps: number) => () => {
    now += 3;
    done += name;
    return --steps > 0;
  };
  slices.add(job("a", 4));
  slices.add(job("b", 1));
  for (let turn = turns.shift(); turn; turn = turns.shift()) {
    turn();
    done += "|";
  }
  expect(done).toBe("ab|aa|a|");
});
