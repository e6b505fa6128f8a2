import { spawnSync } from "node:child_process";

/** For `skipIf`. CI never skips, so a tool that it forgot to install fails the test. */
export function lacks(tool: string) {
  return !process.env.CI && spawnSync("sh", ["-c", 'command -v "$0"', tool]).status !== 0;
}

/** The same, for tests that make namespaces of their own, which takes root. */
export function lacksNamespaces() {
  return !process.env.CI && spawnSync("unshare", ["--net", "--mount", "--pid", "--fork", "true"]).status !== 0;
}
