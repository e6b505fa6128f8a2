// Bundles each program in dist/cli. Node takes as long to find and link a few hundred modules as to run them.
import fs from "node:fs";
import esbuild from "esbuild";

export async function buildPrograms() {
  const programs = Object.values(JSON.parse(fs.readFileSync("package.json", "utf8")).bin);
  await esbuild.build({
    entryPoints: programs,
    // As deep in the package as the module that finds its files from its own URL.
    outdir: "dist/cli",
    allowOverwrite: true,
    bundle: true,
    // What a program loads only when it needs it stays apart.
    splitting: true,
    chunkNames: "part-[name]-[hash]",
    packages: "external",
    platform: "node",
    format: "esm",
    logLevel: "warning",
  });
  for (const program of programs) fs.chmodSync(program, 0o755);
}
