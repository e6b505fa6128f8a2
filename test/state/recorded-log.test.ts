import { expect, test } from "vitest";
import { TreeStateMachine } from "../../src/state/state-machine.js";
import { readRecording } from "./fixtures/recorded-log.js";

test.each([
  ["straight through", false],
  ["reloaded from each snapshot", true],
])("a log of versions 2 and 3 gives the bytes that release 0.2.0 gave, %s", (_, reloads) => {
  const steps = readRecording();
  let machine = new TreeStateMachine();
  for (const { data, reply, snapshot, ...entry } of steps) {
    const given = machine.apply({ ...entry, data: Buffer.from(data, "base64") }).toString("base64");
    if (given !== reply)
      expect(Buffer.from(given, "base64"), `entry ${entry.index}`).toEqual(Buffer.from(reply, "base64"));
    if (!snapshot) continue;
    const chunks = [...machine.snapshot()];
    expect(Buffer.concat(chunks).toString("base64") === snapshot, `the snapshot at ${entry.index}`).toBe(true);
    if (!reloads) continue;
    machine = new TreeStateMachine();
    const loader = machine.restore();
    for (const chunk of chunks) loader.add(chunk);
    loader.finish();
  }
  expect([steps.length, machine.state.version, typeof steps.at(-1)?.snapshot]).toEqual([12_000, 3, "string"]);
});
