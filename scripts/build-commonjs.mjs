// Makes dist/commonjs/, the one copy of the library that both `require` and `import` get, so that its classes, its
// state and its types are the same in both.
import fs from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import esbuild from "esbuild";

const ENTRY_POINTS = ["client", "testing"];
const FOLDER = "dist/commonjs";

/** Returns the folders of dist/ that went into it. */
async function bundle() {
  const contents = ENTRY_POINTS.map((entry) => `export * as ${entry} from "./dist/${entry}/index.js";`).join("\n");
  const { metafile } = await esbuild.build({
    stdin: { contents, resolveDir: "." },
    // As deep in the package as the modules that find its files from their own URL.
    outfile: `${FOLDER}/library.js`,
    bundle: true,
    packages: "external",
    platform: "node",
    format: "cjs",
    define: { "import.meta.url": "moduleUrl" },
    banner: { js: '"use strict";\nconst moduleUrl = require("node:url").pathToFileURL(__filename).href;' },
    metafile: true,
    logLevel: "warning",
  });
  const modules = Object.keys(metafile.inputs).filter((file) => file.startsWith("dist/"));
  return new Set(modules.map((file) => file.split("/")[1]));
}

function copyDeclarations(folder) {
  const filter = (file) => file.endsWith(".d.ts") || fs.statSync(file).isDirectory();
  fs.cpSync(`dist/${folder}`, `${FOLDER}/${folder}`, { recursive: true, filter });
}

async function writeEntryPoint(entry) {
  const names = Object.keys(await import(pathToFileURL(path.resolve(`dist/${entry}/index.js`)).href));
  const commonjs = [
    '"use strict";',
    `const { ${entry} } = require("../library.js");`,
    'Object.defineProperty(exports, "__esModule", { value: true });',
    ...names.map((name) => `exports.${name} = ${entry}.${name};`),
  ];
  fs.writeFileSync(`${FOLDER}/${entry}/index.js`, `${commonjs.join("\n")}\n`);
  // Bundlers take this for both forms, since a bundle that is an ES module cannot `require` Node's own modules.
  fs.renameSync(`dist/${entry}/index.js`, `dist/${entry}/for-bundlers.js`);
  const target = `"../commonjs/${entry}/index.js"`;
  fs.writeFileSync(`dist/${entry}/index.js`, `export { ${names.join(", ")} } from ${target};\n`);
  fs.writeFileSync(`dist/${entry}/index.d.ts`, `export * from ${target};\n`);
}

export async function buildCommonJs() {
  for (const folder of await bundle()) copyDeclarations(folder);
  fs.writeFileSync(`${FOLDER}/package.json`, '{ "type": "commonjs" }\n');
  for (const entry of ENTRY_POINTS) await writeEntryPoint(entry);
}
