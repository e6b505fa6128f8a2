import fc from "fast-check";
import { expect, test } from "vitest";
import { client, extended, stored } from "../../src/protocol/generated/messages.js";
import { MAX_PAYLOAD_BYTES } from "../../src/protocol/limits.js";
import { CommandType } from "../../src/protocol/services.js";
import { encode } from "../../src/protocol/values.js";
import { admitCommand, FORMATS } from "../../src/state/commands/dispatch.js";
import { BadSnapshotError } from "../../src/state/snapshot-reader.js";
import { SUPPORTED_VERSION, UnsupportedVersionError } from "../../src/state/state.js";
import { TreeStateMachine } from "../../src/state/state-machine.js";
import { bytes, fuzzing, mutated } from "../support/fuzz.js";
import { Driver, Kind, op, Status } from "./driver.js";

function populated(fileCount: number) {
  const driver = new Driver();
  const lease = driver.grant(5000);
  driver.run(
    op(Kind.MAKE_DIRECTORY, "/a/b/c"),
    op(Kind.MAKE_DIRECTORY, "/z"),
    op(Kind.ENQUEUE, "/a/lock", "me", lease),
  );
  for (let number = 0; number < fileCount; number++) driver.write(`/a/b/${number}`, "é".repeat(number % 500));
  return driver;
}

test("a snapshot is of the moment that it began, and loads to the same state", () => {
  const driver = populated(5000);
  const expected = Buffer.concat([...driver.machine.snapshot()]);
  const chunks: Buffer[] = [];
  const slow = driver.machine.snapshot();
  const copy = new TreeStateMachine();
  const loader = copy.restore();
  driver.run(op(Kind.REMOVE_DIRECTORY, "/z"));
  for (const chunk of slow) {
    chunks.push(chunk);
    loader.add(chunk);
    driver.run(
      op(Kind.WRITE, `/a/b/${4999 - chunks.length}`, "later"),
      op(Kind.REMOVE_FILE, `/a/b/${chunks.length * 500}`),
    );
    driver.grant(1000);
  }
  loader.finish();
  expect(chunks.length).toBeGreaterThan(5);
  expect(Buffer.concat(chunks).equals(expected)).toBe(true);
  expect(Buffer.concat([...copy.snapshot()]).equals(expected)).toBe(true);
});

test("the size limit changes through the log, so that replicas with other settings agree", () => {
  const driver = new Driver();
  const leader = new TreeStateMachine(200);
  expect(leader.choreDueAt(2)).toBe(0);
  driver.apply(CommandType.housekeeping, leader.chore(2).data);
  driver.reload();
  expect([driver.write("/a", ""), driver.write("/b", "")]).toEqual([Status.OK, Status.INVALID_ARGUMENT]);
});

test("data of a newer state machine version is refused", () => {
  const header = { version: SUPPORTED_VERSION + 1, revision: 1, clusterTime: 0, maxTreeBytes: 1, historyFloor: 0 };
  expect(() => new TreeStateMachine().restore().add(encode(stored.SnapshotChunk, { header }))).toThrow(
    UnsupportedVersionError,
  );
  const chore = encode(stored.Housekeeping, { version: header.version });
  expect(() => new Driver().apply(CommandType.housekeeping, chore)).toThrow(
    new RegExp(`version ${header.version}.*newer release`),
  );
});

test("a snapshot that lacks its end is refused", () => {
  const loader = new TreeStateMachine().restore();
  for (const chunk of [...populated(3).machine.snapshot()].slice(0, -1)) loader.add(chunk);
  expect(() => loader.finish()).toThrow(/last chunk is missing/);
});

test("fuzz: any chunk either loads to a usable state or is refused as malformed", () => {
  const [header, body] = [...populated(3).machine.snapshot()];
  const chunkLists = fc.oneof(
    fc.tuple(fc.constant(header), mutated(body)),
    fc.tuple(mutated(header), fc.constant(body)),
    fc.array(fc.oneof(bytes(40), fc.constantFrom(header, body)), { maxLength: 3 }),
  );
  const property = fc.property(chunkLists, (chunks) => {
    const machine = new TreeStateMachine();
    try {
      const loader = machine.restore();
      for (const chunk of chunks) loader.add(chunk);
      loader.finish();
    } catch (error) {
      expect(error instanceof BadSnapshotError || error instanceof UnsupportedVersionError, String(error)).toBe(true);
      return;
    }
    expect([...machine.snapshot()].length).toBe(2);
  });
  fc.assert(property, fuzzing(3000));
});

test("fuzz: whatever is admitted to the log can be applied, and gives a reply that fits a frame", () => {
  const exactlyOnce = { clientId: 1, firstOutstandingRpc: 100, rpcNumber: 100 };
  const file = { path: Buffer.from("/a/b/1"), contents: Buffer.from("é") };
  const operations = Object.values(Kind).map((kind) => op(kind, "/a/b/2", "x", 2));
  const samples = [
    [CommandType.client, encode(client.Command, { tree: { exactlyOnce, write: file, condition: file } })],
    [CommandType.extended, encode(extended.Command, { exactlyOnce, transaction: { operations: operations.slice(3) } })],
    [CommandType.extended, encode(extended.Command, { exactlyOnce, transaction: { operations: operations.slice(4) } })],
    [CommandType.extended, encode(extended.Command, { exactlyOnce, grantLease: 1000 })],
    [CommandType.extendedV3, encode(extended.CommandV3, { exactlyOnce, joinQueue: { ...file, lease: 2 } })],
    [
      CommandType.envelope,
      encode(extended.Envelope, {
        exactlyOnce,
        kind: "transaction",
        body: encode(extended.KeyedTransaction, { transaction: { operations } }),
      }),
    ],
  ] as const;
  let admitted = 0;
  const requests = fc.oneof(...samples.map(([type, data]) => fc.tuple(fc.constant(type), mutated(data))));
  const property = fc.property(requests, ([type, data]) => {
    const [format] = FORMATS.filter(({ entryType }) => entryType === type);
    const command = admitCommand(format, data);
    if (!command || command.row.checkCost(command.body)) return;
    admitted++;
    const { length } = populated(3).apply(type, data);
    expect(length > 0 && length < MAX_PAYLOAD_BYTES).toBe(true);
  });
  fc.assert(property, fuzzing(5000));
  expect(admitted).toBeGreaterThan(100);
});
