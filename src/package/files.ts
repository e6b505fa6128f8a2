/** This module is two folders deep in the package, and so is each bundle that includes it. */
export function packageFile(name: string): URL {
  return new URL(`../../${name}`, import.meta.url);
}
