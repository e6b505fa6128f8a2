import { expect, test } from "vitest";
import { writeBackupSnapshot } from "../../src/state/backup-snapshot.js";
import { TreeStateMachine } from "../../src/state/state-machine.js";
import { Driver, Kind, op, Status } from "./driver.js";

test("after a restore, no command is applied twice, whether its reply was left out or kept", () => {
  const driver = new Driver();
  driver.write("/secret", "hunter2");
  const take = { transaction: { operations: [op(Kind.READ, "/secret"), op(Kind.WRITE, "/secret", "")] } };
  const [taking, writing] = [2, 3].map((number) => [driver.session, 2, number]);
  driver.command(take, taking);
  driver.write("/secret", "first", writing);
  const chunks = [...writeBackupSnapshot(driver.machine.state)];
  expect(Buffer.concat(chunks).includes("hunter2")).toBe(false);
  expect(String(driver.command(take, taking).results[0].contents)).toBe("hunter2");

  driver.machine = new TreeStateMachine();
  const loader = driver.machine.restore();
  for (const chunk of chunks) loader.add(chunk);
  loader.finish();
  expect(driver.command(take, taking).status).toBe(Status.SESSION_EXPIRED);
  expect(driver.write("/secret", "again", writing)).toBe(Status.OK);
  expect(driver.read("/secret")).toBe("first");
  expect(driver.write("/secret", "next", [driver.session, 4, 4])).toBe(Status.OK);
  expect(driver.read("/secret")).toBe("next");
});
