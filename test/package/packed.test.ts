// Uses the packed file as other projects do.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import esbuild from "esbuild";
import { afterAll, beforeAll, expect, it } from "vitest";
import * as library from "../../src/client/index.js";
import * as testing from "../../src/testing/index.js";
import { launch, ROOT } from "../support/programs.js";

const manifest = JSON.parse(fs.readFileSync(`${ROOT}package.json`, "utf8"));
const project = fs.mkdtempSync(path.join(os.tmpdir(), "logcabin-consumer-"));
const installed = path.join(project, "node_modules", manifest.name);
const packed = path.join(project, `${manifest.name}-${manifest.version}.tgz`);

beforeAll(() => {
  // From a copy with no scripts, since npm runs `prepare` regardless, and other tests are using the build.
  const source = path.join(project, "source");
  for (const name of manifest.files) fs.cpSync(ROOT + name, path.join(source, name), { recursive: true });
  fs.writeFileSync(path.join(source, "package.json"), JSON.stringify({ ...manifest, scripts: undefined }));
  execFileSync("npm", ["pack", "--silent", "--pack-destination", project], { cwd: source });
  fs.rmSync(source, { recursive: true });

  fs.mkdirSync(installed, { recursive: true });
  execFileSync("tar", ["-xf", packed, "--strip-components=1"], { cwd: installed });
  for (const name of Object.keys(manifest.dependencies)) {
    const link = path.join(project, "node_modules", name);
    fs.mkdirSync(path.dirname(link), { recursive: true });
    fs.symlinkSync(`${ROOT}node_modules/${name}`, link);
  }
  fs.cpSync(`${ROOT}test/package/consumer`, project, { recursive: true });
  fs.renameSync(path.join(project, "library.jest.cjs"), path.join(project, "library.test.js"));
  fs.writeFileSync(path.join(project, "package.json"), "{}");
});
afterAll(() => fs.rmSync(project, { recursive: true, force: true }));

async function succeed(...command: string[]) {
  const { status, stdout, stderr } = await launch(command, { cwd: project }).ended;
  expect(status, stdout + stderr).toBe(0);
  return stdout;
}

const tool = (name: string, ...args: string[]) => succeed(`${ROOT}node_modules/.bin/${name}`, ...args);

it("passes publint", async () => {
  await tool("publint", "--strict", packed);
});

it("passes attw", async () => {
  expect(await tool("attw", packed)).toContain("No problems found");
});

it("works under Jest with no configuration", async () => {
  const report = await tool("jest", "--json", "--cacheDirectory", path.join(project, "cache"));
  expect(JSON.parse(report)).toMatchObject({ numPassedTests: 2, numFailedTests: 0 });
});

it("gives import and require the same classes, under their own names", async () => {
  const names = [library, testing].map((entry) => `${Object.keys(entry).sort()}\n`).join("");
  expect(await succeed(process.execPath, "--no-experimental-require-module", "both-forms.mjs")).toBe(names);
});

it("gives both forms the same types in TypeScript's node16 mode", async () => {
  await tool("tsc", "--noEmit", "--strict", "--module", "node16", "--target", "es2022", "imported.mts");
});

it("can be bundled into an ES module and minified, and its errors keep their names", async () => {
  const errors = Object.keys(library).filter((name) => name.endsWith("Error"));
  expect(errors).toContain("LookupError");
  const contents = `import { ${errors} } from "logcabin-ts"; console.log([${errors}].map((Kind) => new Kind("").name).join());`;
  const outfile = path.join(project, "bundle.mjs");
  await esbuild.build({
    stdin: { contents, resolveDir: project },
    outfile,
    bundle: true,
    minify: true,
    platform: "node",
    format: "esm",
  });
  expect(await succeed(process.execPath, outfile)).toBe(`${errors}\n`);
});

it("has programs that run", async () => {
  for (const program of Object.values<string>(manifest.bin)) {
    expect(await succeed(path.join(installed, program), "--version")).toContain(manifest.version);
  }
});

it("keeps its own modules off the entry points, which lead to another copy of the classes", () => {
  const files = fs
    .readdirSync(`${ROOT}src`, { recursive: true, encoding: "utf8" })
    .filter((file) => /\.ts$/.test(file));
  const importsEntry = /^import (?!type)[^;]*(client|testing)\/index\.js"/m;
  expect(files.filter((file) => importsEntry.test(fs.readFileSync(`${ROOT}src/${file}`, "utf8")))).toEqual([]);
});
