import { spawnSync } from "node:child_process";
import fs from "node:fs";

/** For `skipIf`. CI never skips, so a tool that it forgot to install fails the test. */
export function lacks(tool: string) {
  return !process.env.CI && spawnSync("sh", ["-c", 'command -v "$0"', tool]).status !== 0;
}

/** The same, for tests that make namespaces of their own, which takes root. */
export function lacksNamespaces() {
  return !process.env.CI && spawnSync("unshare", ["--net", "--mount", "--pid", "--fork", "true"]).status !== 0;
}

/** Debian's, since another on the PATH would not see Debian's `requests`. */
export const PYTHON = fs.existsSync("/usr/bin/python3") ? "/usr/bin/python3" : "python3";

export function lacksRequests() {
  return !process.env.CI && spawnSync(PYTHON, ["-c", "import requests"]).status !== 0;
}
