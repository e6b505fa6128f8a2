import { execFileSync } from "node:child_process";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { MIB } from "../../src/protocol/limits.js";
import { scratchFolder } from "../support/clusters.js";
import { ROOT } from "../support/programs.js";
import { lacks } from "../support/tools.js";
import { runChild } from "./support/children.js";

describe.skipIf(lacks("cc") || process.platform !== "linux")("while LevelDB waits for a file's deletion", () => {
  test.each([
    ["a read of the log", "log", 3 * MIB],
    ["a read of a snapshot", "snapshot", 3 * MIB],
    ["a sweep of the log", "sweep", 2],
  ])("%s leaves the event loop running", async (_, script, result) => {
    const folder = scratchFolder();
    const library = `${folder}/unlinks.so`;
    execFileSync("cc", ["-shared", "-fPIC", "-o", library, `${ROOT}test/support/held-unlinks.c`, "-ldl"]);
    vi.stubEnv("LD_PRELOAD", library);
    vi.stubEnv("HELD_UNLINKS", folder);
    onTestFinished(() => void vi.unstubAllEnvs());
    const child = await runChild("slow-unlink.ts", [`${folder}/storage`, script]);
    expect(child).toEqual({ lines: [String(result)], stderr: "", ending: "0" });
  });
});
