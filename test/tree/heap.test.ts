import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { expect, test } from "vitest";
import { Tree } from "../../src/tree/tree.js";

setFlagsFromString("--expose-gc");
const collectGarbage = runInNewContext("gc");

function heapUsed() {
  collectGarbage();
  return process.memoryUsage().heapUsed;
}

test.each([
  ["held 17 files, and now hold one", 17, 1, 0],
  ["held 17 files, and now hold nine", 17, 9, 0],
  ["hold 17 files", 17, 17, 0],
  ["hold one file", 1, 1, 0],
  ["held 17 files and 17 directories, and now hold one file", 17, 1, 17],
])("directories that %s take at most twice their counted size, even under a view", (_, most, kept, subdirectories) => {
  const directories = Array.from(
    { length: kept === 1 && most === 17 && subdirectories === 0 ? 10_000 : 3000 },
    (_, number) => `directory-${number}`,
  );
  const start = heapUsed();
  const tree = new Tree();
  const inEach = (change: (directory: string) => void) => {
    for (const directory of directories) {
      tree.revision++;
      change(directory);
      tree.changes = [];
    }
    return (heapUsed() - start) / tree.bytes;
  };
  const alone = inEach((directory) => {
    tree.makeDirectory([directory]);
    for (let at = 0; at < most; at++) tree.write([directory, `f${at}`], "x");
    for (let at = 0; at < subdirectories; at++) tree.makeDirectory([directory, `d${at}`]);
    for (let at = kept; at < most; at++) tree.removeFile([directory, `f${at}`]);
    for (let at = 0; at < subdirectories; at++) tree.removeDirectory([directory, `d${at}`]);
  });
  const view = tree.view();
  const viewed = inEach((directory) => {
    for (let at = 0; at < kept; at++) tree.write([directory, `f${at}`], "y");
  });
  expect(Math.max(alone, viewed)).toBeLessThan(2);
  expect(view.walk().next().done).toBe(false);
});
