// A process that waits for the benchmark to die, and then removes what it left. Each message lists its live children.
import { removeFolder } from "./scratch.js";

const [folder] = process.argv.slice(2);
let pids: readonly number[] = [];

function sweep(): void {
  for (const pid of pids) {
    try {
      process.kill(pid, "SIGKILL");
    } catch {
      // It has ended already.
    }
  }
  if (folder) removeFolder(folder);
}

process.on("message", (message: number[]) => {
  pids = message;
});
// The channel alone keeps this process alive, so this runs even if the benchmark died before this module was loaded.
process.on("exit", sweep);
