import { expect, test } from "vitest";
import { extended } from "../../src/protocol/generated/messages.js";
import { KEY_LIFETIME_MS, MAX_KEYS, MAX_TOTAL_KEY_BYTES, MIB } from "../../src/protocol/limits.js";
import { CommandType } from "../../src/protocol/services.js";
import { encode, toNumber } from "../../src/protocol/values.js";
import { admitCommand, FORMATS } from "../../src/state/commands/dispatch.js";
import { Driver, Kind, op, Status } from "./driver.js";

const { Rule } = extended.CommandV3.Place;

function atVersion3() {
  const driver = new Driver();
  driver.chore(3);
  return driver;
}

function keyed(driver: Driver, key: string, ...operations: extended.Operation.$Properties[]) {
  return driver.commandV3({ transaction: { operations }, idempotencyKey: Buffer.from(key) });
}

function join(driver: Driver, path: string, lease: number, rule = Rule.ALWAYS) {
  const joinQueue = { path: Buffer.from(path), lease, contents: Buffer.from("x"), rule, removeDirectory: true };
  return driver.commandV3({ joinQueue });
}

const namesIn = (driver: Driver, path: string) => driver.query(op(Kind.LIST, path)).results[0]?.names?.map(String);

test("a key gives its first result, success or failure, through a snapshot and a restore, for ten minutes", () => {
  const driver = atVersion3();
  driver.time = 1234;
  const [written, refused] = [
    keyed(driver, "a", op(Kind.WRITE, "/a", "1")),
    keyed(driver, "b", op(Kind.WRITE, "/d/b")),
  ];
  expect([written.status, refused.status]).toEqual([Status.OK, Status.LOOKUP_ERROR]);
  driver.run(op(Kind.WRITE, "/a", "2"), op(Kind.MAKE_DIRECTORY, "/d"));
  driver.reload();
  driver.machine.startOver(++driver.index);
  driver.tick(1234 + KEY_LIFETIME_MS);
  expect(keyed(driver, "a", op(Kind.WRITE, "/a", "1"))).toEqual(written);
  expect(keyed(driver, "b", op(Kind.WRITE, "/d/b"))).toEqual(refused);
  expect(keyed(driver, "a", op(Kind.WRITE, "/a", "3")).reason).toBe(extended.Outcome.Reason.KEY_REUSED);
  expect([driver.read("/a"), driver.read("/d/b")]).toEqual(["2", undefined]);
  driver.tick(KEY_LIFETIME_MS + 20_000);
  expect([driver.machine.state.keys.count, driver.machine.choreDueAt(3)]).toEqual([0, Number.POSITIVE_INFINITY]);
  expect(keyed(driver, "a", op(Kind.WRITE, "/a", "3")).status).toBe(Status.OK);
});

test("when the room for results is used up, new keys are refused and old ones kept", () => {
  const driver = atVersion3();
  driver.run(op(Kind.WRITE, "/large", Buffer.alloc(MIB)));
  const read = (key: number) => keyed(driver, `${key}`, op(Kind.READ, "/large"));
  const first = read(0).revision;
  for (let key = 1; key < MAX_TOTAL_KEY_BYTES / MIB; key++) expect(read(key).status).toBe(Status.OK);
  expect(keyed(driver, "new", op(Kind.WRITE, "/a")).status).toBe(Status.LIMIT_EXCEEDED);
  expect([read(0).revision, driver.read("/a")]).toEqual([first, undefined]);
  driver.tick(2 * KEY_LIFETIME_MS);
  expect(keyed(driver, "new", op(Kind.WRITE, "/a")).status).toBe(Status.OK);
});

test("keys are limited in number too, and go a bounded batch at a time", () => {
  const driver = atVersion3();
  const { keys } = driver.machine.state;
  while (keys.count < MAX_KEYS - 1) {
    keys.add({ owner: "", key: `${keys.count}`, digest: "", reply: "", revision: ++driver.index, deadline: 0 });
  }
  expect(["last", "next"].map((key) => keyed(driver, key).status)).toEqual([Status.OK, Status.LIMIT_EXCEEDED]);
  driver.chore(3);
  expect([keys.count, driver.machine.choreDueAt(3)]).toEqual([MAX_KEYS - 5000, 0]);
});

test("a key is not spent on a refusal for want of room in the session", () => {
  const driver = atVersion3();
  driver.run(op(Kind.WRITE, "/large", Buffer.alloc(MIB)));
  const transaction = { operations: [op(Kind.READ, "/large")] };
  const unacknowledged = (key: number) =>
    driver.commandV3({ transaction, idempotencyKey: Buffer.from(`${key}`) }, [driver.session, 0, ++driver.rpcNumber]);
  expect([0, 1, 2, 3, 4, 5, 6, 7].map((key) => unacknowledged(key).status).at(-1)).toBe(Status.LIMIT_EXCEEDED);
  expect(keyed(driver, "7", op(Kind.READ, "/large")).status).toBe(Status.OK);
});

test("a lock's directories go when its last lease expires, after a snapshot too, unless they are in use", () => {
  const driver = atVersion3();
  const [short, long] = [driver.grant(1000), driver.grant(2000)];
  for (const job of ["plain", "used", "wanted"]) join(driver, `/jobs/${job}/lock`, short);
  join(driver, "/jobs/shared/lock", short);
  join(driver, "/jobs/shared/lock", long);
  driver.run(op(Kind.WRITE, "/jobs/used/output"), op(Kind.MAKE_DIRECTORY, "/jobs/wanted"));
  driver.reload();
  driver.tick(1000);
  expect(namesIn(driver, "/jobs")).toEqual(["shared/", "used/", "wanted/"]);
  expect([namesIn(driver, "/jobs/used"), namesIn(driver, "/jobs/wanted")]).toEqual([["output"], []]);
  driver.run(op(Kind.REMOVE_FILE, "/jobs/used/output"));
  expect(namesIn(driver, "/jobs/used")).toEqual([]);
  driver.run(op(Kind.REMOVE_DIRECTORY, "/jobs/used"), op(Kind.REMOVE_DIRECTORY, "/jobs/wanted"));
  driver.tick(2000);
  expect([namesIn(driver, "/"), driver.machine.state.tree.bytes]).toEqual([[], 0]);
});

test("a place is told from other files, and from the places of a lock below it", () => {
  const driver = atVersion3();
  const lease = driver.grant(1000);
  join(driver, "/l/lock-0", lease);
  driver.run(op(Kind.WRITE, "/l/lock-", "stray", lease));
  const { path } = join(driver, "/l", lease, Rule.IF_FREE).results[0];
  expect(String(path)).toMatch(/^\/l\/lock-\d{16}$/);
  expect(join(driver, "/l", lease, Rule.ONCE_PER_LEASE).results[0].path).toEqual(path);
  expect(join(driver, "/l", lease, Rule.IF_FREE).results[0].path).toHaveLength(0);
  driver.commandV3({ leaveQueue: { path: Buffer.from("/l"), lease } });
  expect(namesIn(driver, "/l")).toEqual(["lock-0/", "lock-"]);
});

test("a place that cannot be written leaves no directory", () => {
  const driver = atVersion3();
  expect(join(driver, "/d".repeat(256), driver.grant(1000)).status).toBe(Status.LIMIT_EXCEEDED);
  expect(namesIn(driver, "/")).toEqual([]);
});

test("only an administrator revokes a lease that a restore left, and nobody renews it", () => {
  const driver = atVersion3();
  const lease = toNumber(driver.commandV3({ grantLease: 1000 }).revision);
  driver.run(op(Kind.WRITE, "/a", "", lease));
  driver.machine.startOver(++driver.index);
  expect(driver.commandV3({ renewLease: lease }).status).toBe(Status.LEASE_EXPIRED);
  expect(driver.commandV3({ revokeLease: lease }).status).toBe(Status.LEASE_EXPIRED);
  expect(driver.commandV3({ revokeLease: lease, byAdministrator: true }).status).toBe(Status.OK);
  expect(driver.read("/a")).toBeUndefined();
});

test.each([
  [{ revokeLease: 1 }, true],
  [{ transaction: { operations: [op(Kind.WRITE, "/a")] }, withParents: [0] }, true],
  [{}, false],
  [{ revokeLease: 1, renewLease: 1 }, false],
  [{ revokeLease: 1, byAdministrator: true }, false],
  [{ revokeLease: 1, owner: "another" }, false],
  [{ grantLease: 1000, idempotencyKey: Buffer.from("k") }, false],
  [{ transaction: { operations: [op(Kind.READ, "/a")] }, withParents: [0] }, false],
])("admission, case %#", (command, isValid) => {
  const exactlyOnce = { clientId: 1, firstOutstandingRpc: 1, rpcNumber: 1 };
  const [format] = FORMATS.filter(({ entryType }) => entryType === CommandType.extendedV3);
  expect(admitCommand(format, encode(extended.CommandV3, { ...command, exactlyOnce })) !== undefined).toBe(isValid);
});
