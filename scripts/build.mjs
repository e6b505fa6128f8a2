// Builds dist/ from proto/ and src/.
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { buildConsole } from "./build-console.mjs";
import "./generate.mjs";
import { buildCommonJs } from "./build-commonjs.mjs";
import { buildPrograms } from "./build-programs.mjs";

fs.rmSync("dist", { recursive: true, force: true });
const { status } = spawnSync("tsc", { stdio: "inherit", shell: true });
if (status !== 0) process.exit(status ?? 1);
fs.cpSync("src/protocol/generated", "dist/protocol/generated", {
  recursive: true,
  filter: (file) => !file.endsWith("stamp"),
});
await buildConsole();
await buildPrograms();
await buildCommonJs();
