// Counts work instead of time, so that a busy machine changes nothing. The unit is one run of one block of JavaScript, as
// V8's coverage counts them. So no source needs a counter, and no loop can be forgotten. A call into native code counts
// as one, however long it takes. Only functions that are first called after this module loads have their blocks counted.
import { Session } from "node:inspector";

const COUNTED = /\/src\/|\/node_modules\/(sorted-btree|protobufjs)\//;

const session = new Session();
session.connect();
session.post("Profiler.enable");
session.post("Profiler.startPreciseCoverage", { callCount: true, detailed: true });

/** A session on its own thread answers at once. */
function takeCount() {
  let count = 0;
  session.post("Profiler.takePreciseCoverage", (error, coverage) => {
    if (error) throw error;
    for (const { url, functions } of coverage.result) {
      if (COUNTED.test(url)) for (const { ranges } of functions) for (const range of ranges) count += range.count;
    }
  });
  return count;
}

export function workOf(run: () => unknown) {
  takeCount();
  run();
  return takeCount();
}
