// Builds dist/ from proto/ and src/.
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { buildConsole } from "./build-console.mjs";
import "./generate.mjs";
import { buildCommonJs } from "./build-commonjs.mjs";

fs.rmSync("dist", { recursive: true, force: true });
const { status } = spawnSync("tsc", { stdio: "inherit", shell: true });
if (status !== 0) process.exit(status ?? 1);
fs.cpSync("src/protocol/generated", "dist/protocol/generated", {
  recursive: true,
  filter: (file) => !file.endsWith("stamp"),
});
await buildConsole();
for (const program of Object.values(JSON.parse(fs.readFileSync("package.json", "utf8")).bin)) {
  fs.chmodSync(program, 0o755);
}
await buildCommonJs();
