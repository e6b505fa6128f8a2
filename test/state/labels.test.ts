import { expect, test } from "vitest";
import { extended } from "../../src/protocol/generated/messages.js";
import { fitLabel } from "../../src/protocol/labels.js";
import { CommandType } from "../../src/protocol/services.js";
import { encode, toNumber } from "../../src/protocol/values.js";
import { admitCommand, FORMATS } from "../../src/state/commands/dispatch.js";
import { findDifferences } from "../../src/state/snapshot-differences.js";
import { Driver } from "./driver.js";

function granting(version: number, names: { defaultLabel?: string; ownerName?: string }) {
  const driver = new Driver();
  driver.chore(version);
  const id = toNumber(driver.command({ grantLease: 5000, ...names }).revision);
  return { driver, id, snapshot: () => Buffer.concat([...driver.machine.snapshot()]) };
}

test.for([2, 3])("at version %i, a default label and an owner's name change no byte of the state", (version) => {
  const named = granting(version, { defaultLabel: "worker", ownerName: "CN=app" });
  expect(named.snapshot()).toEqual(granting(version, {}).snapshot());
});

test("an old entry that has other data in the new fields' numbers still replays", () => {
  const driver = new Driver();
  const exactlyOnce = { clientId: driver.session, firstOutstandingRpc: 1, rpcNumber: 1 };
  // Fields 20 and 102, as numbers.
  const stray = Buffer.of(0xa0, 0x01, 0x7f, 0xb0, 0x06, 0x7f);
  const data = Buffer.concat([encode(extended.Command, { exactlyOnce, grantLease: 5000 }), stray]);
  driver.apply(CommandType.extended, data);
  expect(driver.machine.state.leases.all()).toMatchObject([{ ttl: 5000 }]);
});

test("a label outlasts a renewal and a snapshot, and leaves the digests as a replay would", () => {
  const names = { defaultLabel: "\ufeffwörker\0\n😀", ownerName: "CN=app" };
  const [replaying, loading] = [granting(4, names), granting(4, names)];
  loading.driver.reload();
  for (const { driver, id } of [replaying, loading]) driver.command({ renewLease: id });
  expect(loading.driver.machine.state.leases.all()).toMatchObject([{ label: names.defaultLabel, ownerName: "CN=app" }]);
  expect(loading.snapshot()).toEqual(replaying.snapshot());
});

test("members that differ only in a label have other digests, and verify names the leases", async () => {
  const [one, other] = ["a", "b"].map((label) => {
    const { driver, id } = granting(4, {});
    driver.machine.state.leases.put({ id, owner: "", ttl: 1, deadline: 1, label });
    return driver.machine;
  });
  expect(one.digests.state).not.toBe(other.digests.state);
  const [reference, differing] = [one, other].map(async function* (machine) {
    yield* machine.records();
  });
  expect((await findDifferences(reference, [differing]))[0].parts).toContain("leases");
});

test("no format lets in an owner's name that the caller chose, or a label past the limit", () => {
  const exactlyOnce = { clientId: 1, firstOutstandingRpc: 1, rpcNumber: 1 };
  const requests = (label: string, ownerName?: string) => [
    encode(extended.Command, { exactlyOnce, grantLease: 5000, defaultLabel: label, ownerName }),
    encode(extended.CommandV3, { exactlyOnce, grantLease: 5000, defaultLabel: label, ownerName }),
    encode(extended.Envelope, {
      ...{ exactlyOnce, kind: "grantLease", ownerName },
      body: encode(extended.LeaseGrant, { ttl: 5000, label }),
    }),
  ];
  const verdicts = (label: string, ownerName?: string) =>
    requests(label, ownerName).map((request, at) => {
      const command = admitCommand(FORMATS[at + 1], request);
      return command ? (command.row.checkCost(command.body)?.kind ?? "ok") : "invalid";
    });
  expect(verdicts("é".repeat(128))).toEqual(Array(3).fill("ok"));
  expect(verdicts(`${"é".repeat(128)}x`)).toEqual(Array(3).fill("limit"));
  expect(verdicts("", "CN=admin")).toEqual(Array(3).fill("invalid"));
});

test("a default that is too long is cut between two characters", () => {
  expect(fitLabel(`x${"😀".repeat(100)}`)).toBe(`x${"😀".repeat(63)}`);
});
