// Bundles the browser console into dist/console, from where the gateway serves it.
import fs from "node:fs";
import esbuild from "esbuild";

export async function buildConsole() {
  const licence = fs.readFileSync(new URL("LICENSE", import.meta.resolve("preact/package.json")), "utf8");
  await esbuild.build({
    entryPoints: [
      { in: "src/console/main.tsx", out: "console" },
      { in: "src/console/styles/index.css", out: "console" },
      "src/console/index.html",
      "src/console/icon.svg",
    ],
    outdir: "dist/console",
    loader: { ".html": "copy", ".svg": "copy" },
    bundle: true,
    minify: true,
    format: "esm",
    target: "es2022",
    footer: { js: `/*! This file includes Preact.\n\n${licence}*/` },
    logLevel: "warning",
  });
}
