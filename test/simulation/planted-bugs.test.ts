import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { PLANTED_BUGS, withBug } from "./planted-bugs.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

test.each(PLANTED_BUGS)("the patch for $name still applies", (bug) => {
  expect(withBug(ROOT, bug)).not.toBe(readFileSync(join(ROOT, bug.file), "utf8"));
});

test("a patch that matches nothing is an error", () => {
  const bug = { name: "outdated", file: "src/raft/log.ts", correct: "no such code", faulty: "" };
  expect(() => withBug(ROOT, bug)).toThrow(/no longer applies/);
});
