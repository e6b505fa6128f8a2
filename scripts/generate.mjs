// Generates src/protocol/generated/ from proto/.
import { createHash } from "node:crypto";
import fs from "node:fs";
import { createRequire } from "node:module";
import { promisify } from "node:util";

const sources = fs.readdirSync("proto").map((file) => `proto/${file}`);
// Types are registered under this name for the whole process, which may load two releases of the package.
const digest = createHash("sha256").update(Buffer.concat(sources.map((file) => fs.readFileSync(file))));
const root = `logcabin-ts-${digest.digest("hex").slice(0, 12)}`;

const generator = createRequire(import.meta.url)("protobufjs-cli/package.json").version;
const output = "src/protocol/generated";
const stampFile = `${output}/stamp`;
const stamp = createHash("sha256")
  .update([root, fs.readFileSync("scripts/generate.mjs"), generator].join())
  .digest("hex");

// It takes seconds, so it is skipped while its inputs are the same.
if (!fs.existsSync(stampFile) || fs.readFileSync(stampFile, "utf8") !== stamp) {
  const { pbjs } = await import("protobufjs-cli");
  fs.rmSync(output, { recursive: true, force: true });
  fs.mkdirSync(output, { recursive: true });
  await promisify(pbjs.main)([
    ...["--target", "static-module", "--wrap", "esm", "--dts", "--root", root],
    ...["create", "verify", "convert", "delimited", "typeurl", "service"].map((part) => `--no-${part}`),
    ...["--out", `${output}/messages.js`],
    ...sources,
  ]);
  fs.writeFileSync(stampFile, stamp);
}
