// Prints, for each entry point, the names that are the same thing by `import` and by `require`.
import { createRequire } from "node:module";

const require = createRequire(import.meta.url);
for (const entry of ["logcabin-ts", "logcabin-ts/testing"]) {
  const shared = Object.entries(await import(entry)).filter(([name, value]) => require(entry)[name] === value);
  console.log(shared.map(([, value]) => value.name).join());
}
