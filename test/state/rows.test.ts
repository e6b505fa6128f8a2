// What every row of the table must keep to, tried on each with no test of its own.
import { expect, onTestFinished, test, vi } from "vitest";
import { client, extended } from "../../src/protocol/generated/messages.js";
import { CommandType } from "../../src/protocol/services.js";
import { toBuffer } from "../../src/protocol/values.js";
import { admitCommand, formatOfEntry } from "../../src/state/commands/dispatch.js";
import { KINDS, rowNamed } from "../../src/state/commands/table.js";
import { ENTRY_CHOICES, entryFor, prepare } from "./costly-entries.js";

const PAST = {
  directories: 1,
  depth: 2,
  partAt: "top",
  files: 17,
  names: "places",
  leases: "none",
  change: "WRITE",
  ending: "commits",
} as const;

const CHOICES = ENTRY_CHOICES.target.flatMap((target) =>
  [false, true].map(
    (flag) =>
      ({
        target,
        operation: extended.Operation.Kind.WRITE,
        operations: 1,
        fails: flag,
        keyed: flag,
        leased: !flag,
        rule: ENTRY_CHOICES.rule[0],
      }) as const,
  ),
);

/** On a server of its own, whose clock shows this time. */
function applyOne(choice: Parameters<typeof entryFor>[1], wallTime: number) {
  vi.setSystemTime(wallTime);
  const world = prepare(PAST, 1);
  const { driver } = world;
  const entry = entryFor(world, choice);
  if (!entry) return undefined;
  const reply = driver.apply(entry.type, entry.data);
  const changed: string[] = [];
  driver.machine.state.history.scan(driver.index - 1, ({ path }) => changed.push(path) > 0);
  return { entry, reply, changed, snapshot: Buffer.concat([...driver.machine.snapshot()]) };
}

test.each(KINDS)("%s runs alike everywhere, changes only its paths, and changes nothing when it fails", (kind) => {
  onTestFinished(() => void vi.useRealTimers());
  const results = CHOICES.flatMap((choice) => {
    const result = applyOne({ ...choice, kind }, 1e12);
    expect(applyOne({ ...choice, kind }, 2e12)).toEqual(result);
    return result ?? [];
  });
  expect(results.length).toBeGreaterThan(0);
  for (const { entry, reply, changed } of results) {
    const format = formatOfEntry(entry.type);
    const command = format && admitCommand(format, entry.data);
    const declared = command?.row.paths(command.body).map(({ path }) => toBuffer(path).toString("latin1")) ?? [];
    // Its missing parents may be made, and a queue's entries are below it.
    const isDeclared = (path: string) =>
      declared.some((each) => `${each}/`.startsWith(`${path}/`) || path.startsWith(`${each}/`));
    expect(changed.filter((path) => !isDeclared(path))).toEqual([]);
    const hasFailed = entry.type === CommandType.envelope && extended.Outcome.decode(reply).status !== client.Status.OK;
    if (hasFailed) expect(changed).toEqual([]);
  }
});

test("no kind is added to a released version, whose servers would not know it", () => {
  expect(KINDS.filter((kind) => (rowNamed(kind)?.firstVersion ?? 0) <= 3).sort()).toEqual([
    "closeSession",
    "grantLease",
    "joinQueue",
    "leaveQueue",
    "makeDirectory",
    "openSession",
    "removeDirectory",
    "removeFile",
    "renewLease",
    "revokeLease",
    "transaction",
    "write",
  ]);
});
