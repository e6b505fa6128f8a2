import { expect, test } from "vitest";
import { Moves } from "../../src/server/peers/moves.js";

test("a connected member is still found when the change that recorded its move is undone", async () => {
  let recorded = "new";
  const moves = new Moves({ recorded: () => recorded, answersAt: async (_, at) => at === "new", onMove() {} });
  moves.noteCall("3/disk", "new");
  expect(moves.addressesOf("3/disk")).toBe("new");
  recorded = "old";
  moves.followMembership();
  await expect.poll(() => moves.addressesOf("3/disk")).toBe("new,old");
});
