import fs from "node:fs";
import { describe, expect, test, vi } from "vitest";
import { toNumber } from "../../src/protocol/values.js";
import { TreeStateMachine } from "../../src/state/state-machine.js";
import { Driver, Kind, op, Status } from "./driver.js";
import { replayVersion2 } from "./fixtures/version-2-log.js";

const DEEP = "/d".repeat(249);

test("a log of version 2 gives the replies and snapshots that release 0.1.0 gave", () => {
  const recorded = JSON.parse(fs.readFileSync(new URL("fixtures/version-2.json", import.meta.url), "utf8"));
  expect(replayVersion2(new TreeStateMachine())).toEqual(recorded);
});

describe("in version 3", () => {
  function newDriver() {
    const driver = new Driver();
    driver.chore(3);
    return driver;
  }

  function fill(driver: Driver, directory: string, lease: number, count = 1000) {
    driver.run(op(Kind.MAKE_DIRECTORY, directory));
    const writes = Array.from({ length: count }, (_, number) => op(Kind.WRITE, `${directory}/${number}`, "", lease));
    expect(driver.run(...writes).status).toBe(Status.OK);
  }

  function sizeOf(driver: Driver, directory: string) {
    return toNumber(driver.query(op(Kind.STAT, directory)).results[0].stat?.size);
  }

  test("an ordinary lease ends in one revision", () => {
    const driver = newDriver();
    const [revoked, expired] = [driver.grant(1000), driver.grant(1000)];
    fill(driver, "/services/web/revoked", revoked);
    fill(driver, "/services/web/expired", expired);
    expect(driver.command({ revokeLease: revoked }).results).toEqual([]);
    driver.time = 1000;
    driver.chore();
    expect([sizeOf(driver, "/services/web/revoked"), sizeOf(driver, "/services/web/expired")]).toEqual([0, 0]);
  });

  test.for(["revoked", "expired"])("a large lease that is %s ends at once, and its files go in slices", (how) => {
    const driver = newDriver();
    const [lease, small] = [driver.grant(1000), driver.grant(1001)];
    fill(driver, DEEP, lease);
    driver.run(op(Kind.ENQUEUE, "/z-lock", "me", lease), op(Kind.WRITE, "/small", "", small));
    if (how === "revoked") {
      expect(driver.command({ revokeLease: lease }).results[0].more).toBe(true);
    } else {
      driver.time = 1000;
      driver.chore();
    }
    expect([sizeOf(driver, "/z-lock"), sizeOf(driver, DEEP) > 800]).toEqual([0, true]);
    driver.reload();
    const outcomes = [driver.command({ renewLease: lease }), driver.run(op(Kind.WRITE, "/new", "", lease))];
    expect(outcomes.map(({ status }) => status)).toEqual([Status.LEASE_EXPIRED, Status.LEASE_EXPIRED]);

    driver.time = 1002;
    driver.chore();
    driver.chore();
    expect([driver.read("/small"), sizeOf(driver, DEEP) > 400]).toEqual([undefined, true]);
    driver.tick(1002);
    expect([sizeOf(driver, DEEP), driver.machine.state.leases.count]).toEqual([0, 0]);
  });

  test("revoking again goes on until no file remains", () => {
    const driver = newDriver();
    const lease = driver.grant(1000);
    fill(driver, DEEP, lease);
    while (driver.command({ revokeLease: lease }).results[0]?.more) expect(sizeOf(driver, DEEP)).toBeGreaterThan(0);
    expect([sizeOf(driver, DEEP), driver.command({ revokeLease: lease }).status]).toEqual([0, Status.LEASE_EXPIRED]);
  });

  test("a restore does not prolong a lease that was ending", () => {
    const driver = newDriver();
    const lease = driver.grant(1000);
    fill(driver, DEEP, lease);
    driver.command({ revokeLease: lease });
    driver.machine.startOver(driver.index);
    driver.tick(0);
    expect(sizeOf(driver, DEEP)).toBe(0);
  });

  test.for([10, 1000])("a lease forgets files that went with their directory, %i at a time", (count) => {
    const driver = newDriver();
    const lease = driver.grant(1000);
    for (const directory of ["/a/1", "/a/2", "/b"]) fill(driver, directory, lease, count);
    const remake = [op(Kind.REMOVE_DIRECTORY, "/a"), op(Kind.MAKE_DIRECTORY, "/a/1")];
    driver.run(op(Kind.REMOVE_DIRECTORY, "/b"), op(Kind.READ, "/none"));
    driver.run(...remake, op(Kind.WRITE, "/a/1/0", "leased", lease), op(Kind.WRITE, "/a/1/1", "kept"));
    driver.command({ revokeLease: lease });
    expect([driver.read("/a/1/0"), driver.read("/a/1/1"), sizeOf(driver, "/b")]).toEqual([undefined, "kept", 0]);
  });

  test("a transaction may be deep or wide, but not both", () => {
    const driver = newDriver();
    const stat = (pathOf: (number: number) => string) =>
      driver.run(...Array.from({ length: 1000 }, (_, number) => op(Kind.STAT, pathOf(number))));
    expect(stat((number) => `${DEEP}/${number}`).status).toBe(Status.OK);
    expect(stat((number) => `/${number}${"/d".repeat(31)}`).status).toBe(Status.OK);
    expect(stat((number) => `/${number}${"/d".repeat(32)}`).error).toMatch(/32000 names.* have 33000; split it/);
  });
});

test("after a restore, a lease keeps its files for a whole time to live, and nobody can renew or use it", () => {
  const driver = new Driver();
  const lease = driver.grant(1000);
  driver.run(op(Kind.WRITE, "/held", "yes", lease));
  driver.tick(900);
  driver.chore();
  driver.machine.startOver(driver.index);
  driver.reload();
  const outcomes = [driver.command({ renewLease: lease }), driver.run(op(Kind.WRITE, "/new", "", lease))];
  expect(outcomes.map(({ status }) => status)).toEqual([Status.LEASE_EXPIRED, Status.LEASE_EXPIRED]);
  driver.tick(1899);
  expect(driver.read("/held")).toBe("yes");
  driver.tick(1900);
  expect(driver.read("/held")).toBeUndefined();
});

test("a snapshot shares the sessions' replies, and is not touched by later commands", () => {
  const driver = new Driver();
  driver.write("/a", "", [driver.session, 1, 1]);
  const { sessions } = driver.machine.state;
  expect(sessions.copy()[0].replies).toBe(sessions.copy()[0].replies);
  const [expected, underWay] = [[...driver.machine.snapshot()], driver.machine.snapshot()];
  driver.write("/a", "", [driver.session, 2, 2]);
  expect([...underWay]).toEqual(expected);
});

test("a poll that is ahead of the changes costs them nothing, and wakes in its turn", () => {
  const driver = new Driver();
  const poll = { path: "/", recursive: true, afterRevision: driver.index + 100, skip: 0, onReady: vi.fn() };
  const looks = vi.fn(() => driver.session + 100);
  driver.machine.watches.add(Object.defineProperty(poll, "afterRevision", { get: looks, set: () => {} }));
  driver.machine.watches.catchUp();
  looks.mockClear();
  for (let count = 0; count < 100; count++) driver.write("/a", "");
  expect([looks.mock.calls.length, poll.onReady.mock.calls.length]).toEqual([0, 0]);
  driver.write("/a", "");
  expect(poll.onReady).toHaveBeenCalledOnce();
});
