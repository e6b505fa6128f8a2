import { expect, test } from "vitest";
import { MAX_SESSIONS, MIB, SESSION_TIMEOUT_MS } from "../../src/protocol/limits.js";
import { Sessions } from "../../src/state/sessions.js";
import { Driver, Kind, op, Status } from "./driver.js";

test("a repeat is answered from memory, in any order and after a snapshot", () => {
  const driver = new Driver();
  const { session } = driver;
  expect(driver.write("/none/a", "2", [session, 1, 2])).toBe(Status.LOOKUP_ERROR);
  expect(driver.write("/a", "1", [session, 1, 1])).toBe(Status.OK);
  driver.reload();
  expect(driver.write("/a", "again", [session, 1, 1])).toBe(Status.OK);
  expect(driver.write("/a", "again", [session, 1, 2])).toBe(Status.LOOKUP_ERROR);
  expect(driver.read("/a")).toBe("1");
});

test("a discarded reply is never applied again, however far the numbers jump", () => {
  const driver = new Driver();
  const { session } = driver;
  driver.write("/a", "first", [session, 1, 1]);
  driver.write("/a", "second", [session, 2 ** 50, 2 ** 50]);
  expect(driver.write("/a", "first", [session, 1, 1])).toBe(Status.SESSION_EXPIRED);
  expect(driver.read("/a")).toBe("second");
  expect(driver.machine.state.sessions.copy()[0].replies.size).toBe(1);
});

test("a session expires after an idle hour of cluster time, and each command renews it", () => {
  const driver = new Driver();
  driver.time = SESSION_TIMEOUT_MS;
  expect(driver.write("/a", "")).toBe(Status.OK);
  driver.time = 2 * SESSION_TIMEOUT_MS;
  expect(driver.write("/a", "")).toBe(Status.OK);
  driver.time = 3 * SESSION_TIMEOUT_MS + 1;
  expect(driver.write("/a", "")).toBe(Status.SESSION_EXPIRED);
  expect(driver.machine.state.sessions.count).toBe(0);
});

test("another identity can neither use nor close a session", () => {
  const driver = new Driver();
  const session = driver.openSession("alice");
  driver.reload();
  expect(driver.write("/a", "", [session, 1, 1], "bob")).toBe(Status.SESSION_EXPIRED);
  driver.client({ closeSession: { clientId: session }, owner: "bob" });
  expect(driver.write("/a", "", [session, 1, 1], "alice")).toBe(Status.OK);
});

test("sessions past the limit are refused until one closes", () => {
  const driver = new Driver();
  for (let count = 1; count < MAX_SESSIONS; count++) driver.openSession();
  expect(driver.client({ openSession: {} }).openSession?.error).toMatch(/100000 sessions are open/);
  driver.client({ closeSession: { clientId: driver.session } });
  expect(driver.openSession()).toBe(driver.index);
});

test("a transaction whose large reply cannot be remembered is refused, for good, and changes nothing", () => {
  const driver = new Driver();
  driver.run(op(Kind.WRITE, "/large", Buffer.alloc(MIB)));
  const attempt = (number: number) => {
    const operations = [op(Kind.READ, "/large"), op(Kind.WRITE, "/count", String(number))];
    return driver.command({ transaction: { operations } }, [driver.session, 10, 10 + number]).status;
  };
  expect([1, 2, 3, 4, 5, 6, 7, 8, 8].map(attempt)).toEqual([
    ...Array(7).fill(Status.OK),
    ...Array(2).fill(Status.LIMIT_EXCEEDED),
  ]);
  expect(driver.read("/count")).toBe("7");
});

test("a session that hoards replies is ended, and under shared pressure the largest go first", () => {
  const sessions = new Sessions();
  const fill = (id: number, mebibytes: number) => {
    const session = sessions.open(id, "", 0);
    for (let number = 0; session && number < mebibytes; number++) sessions.remember(session, number, "r".repeat(MIB));
  };
  const alive = () => sessions.copy().map(({ id }) => id);
  fill(1, 16);
  expect(alive()).toEqual([]);
  for (let id = 2; id <= 14; id++) fill(id, id <= 3 ? 15 : 9);
  expect(alive()).toEqual([4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14]);
});
