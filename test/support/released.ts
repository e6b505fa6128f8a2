// The programs and the library of each release, built from this repository's history.
import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { ROOT } from "./programs.js";

const COMMITS = { "0.1.0": "9509c05", "0.2.0": "a152381" };
export type Release = keyof typeof COMMITS;
/** Below this checkout's node_modules, so that the release finds its dependencies there and no tool looks into it. */
const CACHE = path.join(ROOT, "node_modules", ".cache", "releases");

/** For `skipIf`. CI never skips, so a shallow clone fails the test there. */
export function lacksHistory() {
  const lacks = (commit: string) =>
    spawnSync("git", ["cat-file", "-e", `${commit}^{commit}`], { cwd: ROOT }).status !== 0;
  return !process.env.CI && Object.values(COMMITS).some(lacks);
}

/** Builds the release the first time. */
function releasedRoot(release: Release) {
  const root = path.join(CACHE, COMMITS[release]);
  if (fs.existsSync(root)) return root;
  fs.mkdirSync(CACHE, { recursive: true });
  const building = fs.mkdtempSync(`${root}-`);
  try {
    const input = execFileSync("git", ["archive", COMMITS[release]], { cwd: ROOT, maxBuffer: 2 ** 28 });
    execFileSync("tar", ["-x"], { cwd: building, input });
    fs.symlinkSync(path.relative(building, path.join(ROOT, "node_modules")), path.join(building, "node_modules"));
    const PATH = `${path.join(ROOT, "node_modules", ".bin")}${path.delimiter}${process.env.PATH}`;
    execFileSync(process.execPath, ["scripts/build.mjs"], { cwd: building, env: { ...process.env, PATH } });
    fs.rmSync(path.join(building, "node_modules"));
    fs.renameSync(building, root);
  } catch (error) {
    // Another test file may have got there first.
    if (!fs.existsSync(root)) throw error;
  } finally {
    fs.rmSync(building, { recursive: true, force: true });
  }
  return root;
}

/** For `launch`. */
export function releasedCommandLine(program: string, release: Release = "0.1.0") {
  return [process.execPath, path.join(releasedRoot(release), "dist", "cli", `${program}.js`)];
}

/** A module by its path in dist/, as in "client/index.js". */
export function importReleased(module: string, release: Release = "0.1.0") {
  return import(pathToFileURL(path.join(releasedRoot(release), "dist", module)).href);
}
