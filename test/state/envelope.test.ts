import { expect, test } from "vitest";
import { extended } from "../../src/protocol/generated/messages.js";
import { encode, toNumber } from "../../src/protocol/values.js";
import { admitCommand } from "../../src/state/commands/dispatch.js";
import { ENVELOPE_FORMAT } from "../../src/state/commands/envelope.js";
import { Driver, Kind, op, Status } from "./driver.js";

const exactlyOnce = { clientId: 1, firstOutstandingRpc: 1, rpcNumber: 1 };

test("a kind acts alike in an envelope and in its older format", () => {
  const [older, newer] = [new Driver(), new Driver()];
  for (const driver of [older, newer]) driver.chore(4);
  const lease = older.index + 1;
  const place = { path: Buffer.from("/lock"), lease };
  const keyed = {
    transaction: { operations: [op(Kind.WRITE, "/a/b", "c", lease)] },
    withParents: [0],
    idempotencyKey: Buffer.from("k"),
  };
  const commands = [
    ["grantLease", encode(extended.LeaseGrant, { ttl: 1000 }), { grantLease: 1000 }],
    ["transaction", encode(extended.KeyedTransaction, keyed), keyed],
    ["joinQueue", encode(extended.CommandV3.Place, place), { joinQueue: place }],
    ["renewLease", encode(extended.LeaseId, { id: lease }), { renewLease: lease }],
    ["leaveQueue", encode(extended.CommandV3.Place, place), { leaveQueue: place }],
    ["revokeLease", encode(extended.LeaseId, { id: lease }), { revokeLease: lease }],
  ] as const;
  for (const [kind, body, command] of commands) {
    const outcome = newer.send(kind, body);
    expect([outcome, outcome.status], kind).toEqual([older.commandV3(command), Status.OK]);
  }
  // Only the entries themselves differ.
  newer.machine.state.logDigest.sum = older.machine.state.logDigest.sum;
  expect([...newer.machine.snapshot()]).toEqual([...older.machine.snapshot()]);
  expect(toNumber(newer.commandV3(keyed).revision)).toBe(lease + 1);
});

test.each([
  [{ kind: "renewLease" }, 4],
  [{ kind: "renewLease", version: 9 }, 9],
  [{ kind: "fromTheFuture" }, undefined],
  [{ kind: "toString" }, undefined],
  [{ kind: "write" }, undefined],
  [{ kind: "joinQueue" }, undefined],
  [{ kind: "renewLease", owner: "another" }, undefined],
  [{ kind: "revokeLease", byAdministrator: true }, undefined],
])("the envelope %j needs version %s", (fields, version) => {
  const request = encode(extended.Envelope, { exactlyOnce, body: encode(extended.LeaseId, { id: 1 }), ...fields });
  expect(admitCommand(ENVELOPE_FORMAT, request)?.version).toBe(version);
});
