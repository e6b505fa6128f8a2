// Bundles each program in dist/cli. Node takes as long to find and link a few hundred modules as to run them.
import fs from "node:fs";
import path from "node:path";
import esbuild from "esbuild";

/** Many modules name these, and a server without TLS seldom calls them. They take up to 5 MiB. */
const LOADED_ON_USE = ["node:crypto", "node:tls"];

async function standInFor(name) {
  const load = `require(${JSON.stringify(name)})`;
  const keys = Object.keys(await import(name)).filter((key) => key !== "default" && /^\w+$/.test(key));
  if (LOADED_ON_USE.includes(name)) {
    const getters = keys.map((key) => `get ${key}() { return (loaded ??= ${load}).${key}; }`);
    return `let loaded; module.exports = { ${getters.join(", ")} };`;
  }
  // Constants, since hot paths would feel a getter. Being marked as pure, those that nobody imports are never read.
  const constants = keys.map((key) => `const $${key} = /* @__PURE__ */ read("${key}"); export { $${key} as ${key} };`);
  return [`const all = ${load}; const read = (key) => all[key]; export default all;`, ...constants].join("\n");
}

/**
 * Has `require` load every package. With `import`, Node would parse each one twice, with a parser in WebAssembly, and
 * load all that its own modules offer. An idle server would keep several MiB of that.
 */
const requirePackages = {
  name: "require-packages",
  setup(build) {
    build.onResolve({ filter: /^[^./]/ }, ({ path, namespace, kind }) => {
      if (kind === "entry-point") return undefined;
      return namespace === "package" ? { path, external: true } : { path, namespace: "package" };
    });
    build.onLoad({ filter: /./, namespace: "package" }, async ({ path }) => ({ contents: await standInFor(path) }));
  },
};

export async function buildPrograms() {
  const programs = Object.values(JSON.parse(fs.readFileSync("package.json", "utf8")).bin);
  // Each becomes a few lines that check Node's release, and only then load the rest.
  const mains = programs.map((program) => program.replace(/\.js$/, "-main.js"));
  for (const [at, program] of programs.entries()) {
    fs.renameSync(program, mains[at]);
    const lines = [
      "#!/usr/bin/env node",
      'import "./node-release.js";',
      `await import("./${path.basename(mains[at])}");`,
    ];
    fs.writeFileSync(program, lines.join("\n"));
  }
  await esbuild.build({
    entryPoints: programs,
    // As deep in the package as the module that finds its files from its own URL.
    outdir: "dist/cli",
    allowOverwrite: true,
    bundle: true,
    // What a program loads only when it needs it stays apart.
    splitting: true,
    chunkNames: "part-[name]-[hash]",
    plugins: [requirePackages],
    banner: {
      js: 'import { createRequire as makeRequire } from "node:module";\nconst require = makeRequire(import.meta.url);',
    },
    platform: "node",
    format: "esm",
    logLevel: "warning",
  });
  for (const main of mains) fs.rmSync(main);
  for (const program of programs) fs.chmodSync(program, 0o755);
}
