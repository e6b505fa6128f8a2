import { describe, expect, test } from "vitest";
import { extended } from "../../src/protocol/generated/messages.js";
import { MAX_LEASES, MIB } from "../../src/protocol/limits.js";
import { toNumber } from "../../src/protocol/values.js";
import { Driver, Kind, op, Status } from "./driver.js";

describe("transactions", () => {
  const { CONTENTS, EXISTS, ABSENT, MODIFIED } = extended.Condition.Kind;

  test.each([
    [CONTENTS, "/f", "x", true],
    [CONTENTS, "/f", "", false],
    [CONTENTS, "/none", "", true],
    [EXISTS, "/f", 0, true],
    [EXISTS, "/", 0, true],
    [EXISTS, "/none", 0, false],
    [ABSENT, "/none/none", 0, true],
    [ABSENT, "/f/below", 0, true],
    [ABSENT, "/f", 0, false],
    [ABSENT, "malformed", 0, false],
    [MODIFIED, "/f", 2, true],
    [MODIFIED, "/f", 1, false],
    [MODIFIED, "/f", 0, false],
    [MODIFIED, "/none", 0, true],
    [MODIFIED, "/none", 2, false],
  ])("condition %i on %s with %j holds: %s", (kind, path, value, holds) => {
    const driver = new Driver();
    driver.write("/f", "x");
    const operand = typeof value === "string" ? { contents: Buffer.from(value) } : { revision: value };
    const conditions = [
      { kind: EXISTS, path: Buffer.from("/") },
      { kind, path: Buffer.from(path), ...operand },
    ];
    const { status, failedCondition } = driver.command({ transaction: { conditions } });
    expect([status, failedCondition]).toEqual(holds ? [Status.OK, 0] : [Status.CONDITION_NOT_MET, 1]);
  });

  test("a failed operation is named, and leaves no trace in the tree, the leases or the history", () => {
    const driver = new Driver();
    const lease = driver.grant(1000);
    driver.run(op(Kind.MAKE_DIRECTORY, "/d"), op(Kind.WRITE, "/d/old", "1", lease));
    const { tree, history } = driver.machine.state;
    const describeState = () => [
      tree.bytes,
      [...tree.leasedFiles.pathsOf(lease)],
      [...history.freeze()],
      driver.query(op(Kind.STAT, "/")).results,
    ];
    const before = describeState();
    const outcome = driver.run(
      op(Kind.REMOVE_DIRECTORY, "/d"),
      op(Kind.WRITE, "/new", "2", lease),
      op(Kind.READ, "/d/old"),
    );
    expect([outcome.status, outcome.failedOperation]).toEqual([Status.LOOKUP_ERROR, 2]);
    expect(describeState()).toEqual(before);
    expect(driver.read("/d/old")).toBe("1");
  });

  test("operations see earlier ones, and share one revision", () => {
    const driver = new Driver();
    driver.write("/a", "old");
    const { revision, results } = driver.run(op(Kind.WRITE, "/a", "newer"), op(Kind.READ, "/a"));
    const { size, created, modified } = results[1].stat ?? {};
    expect([revision, size, created, modified].map(toNumber)).toEqual([3, 5, 2, 3]);
    expect(results[1].contents?.toString()).toBe("newer");
  });

  test("results that outgrow a frame fail the transaction", () => {
    const driver = new Driver();
    driver.run(op(Kind.WRITE, "/large", Buffer.alloc(MIB)));
    const outcome = driver.run(op(Kind.WRITE, "/a", ""), op(Kind.READ, "/large"), op(Kind.READ, "/large"));
    expect([outcome.status, outcome.failedOperation, driver.read("/a")]).toEqual([Status.LIMIT_EXCEEDED, 2, undefined]);
  });

  test("the paths that one transaction creates are bounded", () => {
    const deep = Array.from({ length: 50 }, (_, number) => op(Kind.MAKE_DIRECTORY, `/${number}${"/d".repeat(249)}`));
    expect(new Driver().run(...deep)).toMatchObject({ status: Status.LIMIT_EXCEEDED, failedOperation: 40 });
  });

  test("a page of long names is cut by size", () => {
    const driver = new Driver();
    for (let number = 0; number < 300; number++) driver.write(`/${String(number).padEnd(4000, "x")}`, "");
    const [{ names, more }] = driver.query(op(Kind.LIST, "/")).results;
    expect([names?.length, more]).toEqual([132, true]);
  });
});

describe("leases", () => {
  test("files vanish at the renewed deadline and not before, after a snapshot too", () => {
    const driver = new Driver();
    const lease = driver.grant(1000);
    driver.run(op(Kind.WRITE, "/a", "", lease), op(Kind.WRITE, "/b", "", lease), op(Kind.WRITE, "/kept", ""));
    driver.write("/a", "a plain write keeps the lease");
    driver.run(op(Kind.REMOVE_FILE, "/b"), op(Kind.WRITE, "/b", "made anew"));
    driver.tick(999);
    expect(driver.command({ renewLease: lease }).status).toBe(Status.OK);
    driver.reload();
    driver.tick(1998);
    expect(driver.read("/a")).toBeDefined();
    driver.tick(1999);
    expect(["/a", "/b", "/kept"].map((path) => driver.read(path))).toEqual([undefined, "made anew", ""]);
    expect(driver.machine.choreDueAt(2)).toBe(Number.POSITIVE_INFINITY);
  });

  test("an overdue lease is neither renewed nor used, even before its expiry is logged", () => {
    const driver = new Driver();
    const lease = driver.grant(1000);
    driver.time = 1000;
    const outcomes = [driver.command({ renewLease: lease }), driver.run(op(Kind.ENQUEUE, "/lock", "me", lease))];
    expect(outcomes.map(({ status }) => status)).toEqual([Status.LEASE_EXPIRED, Status.LEASE_EXPIRED]);
  });

  test("a repeated grant makes one lease", () => {
    const driver = new Driver();
    const grant = () => toNumber(driver.command({ grantLease: 500 }, [driver.session, 1, 1]).revision);
    expect([grant(), grant(), driver.machine.state.leases.count]).toEqual([2, 2, 1]);
  });

  test("leases past the limit are refused, and a crowd of them expires over several entries", () => {
    const driver = new Driver();
    for (let count = 0; count < MAX_LEASES; count++) driver.grant(500);
    expect(driver.command({ grantLease: 500 }).error).toMatch(/100000 leases are alive/);
    const { index } = driver;
    driver.tick(500);
    expect([driver.machine.state.leases.count, driver.index - index]).toEqual([0, 10]);
  });

  test("a lock's queue is in order of arrival, and ignores other files", () => {
    const driver = new Driver();
    const lease = driver.grant(1000);
    const join = () => String(driver.run(op(Kind.ENQUEUE, "/l", "me", lease)).results[0].path);
    const ahead = (path: string) => String(driver.query(op(Kind.PREDECESSOR, path)).results[0].path);
    const [first, second, third] = [join(), join(), join()];
    for (const stray of ["/l/a", "/l/lock-", `${first}x`]) driver.write(stray, "");
    expect([first, second, third].map(ahead)).toEqual(["", first, second]);
    driver.run(op(Kind.REMOVE_FILE, second));
    expect(ahead(third)).toBe(first);
    for (let number = 0; number < 101; number++) driver.write(`${first}-${number}`, "");
    const statuses = [third, "/l/a"].map((path) => driver.query(op(Kind.PREDECESSOR, path)).status);
    expect(statuses).toEqual([Status.LIMIT_EXCEEDED, Status.INVALID_ARGUMENT]);
  });
});
