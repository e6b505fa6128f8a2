import { basename, join } from "node:path";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";

/** Builds the simulator into one file, which Node runs without Vitest's or tsx's loader. Returns that file. */
export function bundle(entry: string, root: string = fileURLToPath(new URL("../..", import.meta.url))): string {
  // Two folders down, as is the module that finds the package's files. Vitest leaves this folder to Node.
  const outfile = join(root, "node_modules/.cache", `${basename(root)}-${entry}.mjs`);
  const entryPoints = [join(root, "test/simulation", entry)];
  buildSync({ entryPoints, outfile, bundle: true, platform: "node", format: "esm", packages: "external" });
  return outfile;
}
