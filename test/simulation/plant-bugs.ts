// `npm run plant-bugs`: shows that the simulator can fail, by planting known bugs one at a time in a scratch copy.
import { spawnSync } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Command } from "commander";
import { bundle } from "./bundle.js";
import { PLANTED_BUGS, type PlantedBug, withBug } from "./planted-bugs.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const MAX_SEEDS = 3000;

interface Catch {
  readonly seed: number;
  readonly reason: string;
}

function firstFailure(copy: string, ...options: string[]): Catch | undefined {
  const file = bundle("simulate.ts", copy);
  const { status, stdout, stderr } = spawnSync(process.execPath, [file, ...options], { encoding: "utf8" });
  rmSync(file);
  if (status === 0) return undefined;
  const [, seed, reason] = /^Seed (\d+) failed: (.*)$/m.exec(stdout) ?? [];
  if (!seed || !reason) throw new Error(`The simulator did not run:\n${stderr}`);
  return { seed: Number(seed), reason };
}

function hunt(copy: string, bug: PlantedBug): Catch | undefined {
  const file = join(copy, bug.file);
  const original = readFileSync(file);
  writeFileSync(file, withBug(copy, bug));
  const mode = /^src\/(raft|replica)\//.test(bug.file) && !bug.needsClients ? ["--raft"] : [];
  if (bug.epilogue) mode.push("--epilogue", bug.epilogue);
  const caught = firstFailure(copy, ...mode, "--count", String(MAX_SEEDS));
  writeFileSync(file, original);
  if (caught && firstFailure(copy, ...mode, "--first", String(caught.seed), "--count", "1")) {
    throw new Error(`Seed ${caught.seed} fails with no bug planted: ${caught.reason}`);
  }
  return caught;
}

const program = new Command("npm run plant-bugs --")
  .description("Plants bugs one at a time in a scratch copy, and fails unless the simulator catches each.")
  .argument("[text]", "plant only the bugs whose names contain this")
  .parse();
const bugs = PLANTED_BUGS.filter(({ name }) => name.includes(program.args[0] ?? ""));
if (bugs.length === 0) program.error(`No bug has "${program.args[0]}" in its name.`);

const copy = mkdtempSync(join(tmpdir(), "logcabin-planted-"));
let survivors = 0;
try {
  for (const path of ["package.json", "tsconfig.json", "src", "test/checks", "test/simulation", "test/support"]) {
    cpSync(join(ROOT, path), join(copy, path), { recursive: true });
  }
  symlinkSync(join(ROOT, "node_modules"), join(copy, "node_modules"));
  for (const bug of bugs) {
    const caught = hunt(copy, bug);
    if (caught) console.log(`caught by seed ${caught.seed}: ${bug.name}\n    ${caught.reason}`);
    else console.log(`SURVIVED ${MAX_SEEDS} seeds: ${bug.name}`);
    survivors += Number(!caught);
  }
} finally {
  rmSync(copy, { recursive: true, force: true });
}
console.log(`\n${bugs.length - survivors} of ${bugs.length} planted bugs caught`);
process.exitCode = survivors > 0 ? 1 : 0;
