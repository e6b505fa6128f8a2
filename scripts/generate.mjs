// Generates src/protocol/generated/ from proto/.
import { createHash } from "node:crypto";
import fs from "node:fs";
import { promisify } from "node:util";
import { pbjs } from "protobufjs-cli";

const sources = fs.readdirSync("proto").map((file) => `proto/${file}`);
// Types are registered under this name for the whole process, which may load two releases of the package.
const digest = createHash("sha256").update(Buffer.concat(sources.map((file) => fs.readFileSync(file))));
const root = `logcabin-ts-${digest.digest("hex").slice(0, 12)}`;

fs.mkdirSync("src/protocol/generated", { recursive: true });
await promisify(pbjs.main)([
  ...["--target", "static-module", "--wrap", "esm", "--dts", "--root", root],
  ...["create", "verify", "convert", "delimited", "typeurl", "service"].map((part) => `--no-${part}`),
  ...["--out", "src/protocol/generated/messages.js"],
  ...sources,
]);
