import fs from "node:fs";
import { packageFile } from "./package/files.js";

const manifest = fs.readFileSync(packageFile("package.json"), "utf8");

export const RELEASE: string = (JSON.parse(manifest) as { version: string }).version;
