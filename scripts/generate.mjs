// Generates src/protocol/generated/ from proto/.
import fs from "node:fs";
import { promisify } from "node:util";
import { pbjs } from "protobufjs-cli";

fs.mkdirSync("src/protocol/generated", { recursive: true });
await promisify(pbjs.main)([
  ...["--target", "static-module", "--wrap", "esm", "--dts", "--root", "logcabin-ts"],
  ...["create", "verify", "convert", "delimited", "typeurl", "service"].map((part) => `--no-${part}`),
  ...["--out", "src/protocol/generated/messages.js"],
  ...fs.readdirSync("proto").map((file) => `proto/${file}`),
]);
