// Starts logcabind as a child process: for `logcabind --daemon`, `logcabin dev` and test clusters.
import { type ChildProcess, fork } from "node:child_process";
import { fileURLToPath } from "node:url";
import { packageFile } from "../package/files.js";

/** Set in the environment of a daemon that must stop when its IPC channel closes, however its parent ended. */
export const TETHER_VARIABLE = "LOGCABIND_STOPS_WITH_PARENT";

// From the package's root, so that it is found from the source as well as from the build.
export const DAEMON_PROGRAM: string = fileURLToPath(packageFile("dist/cli/logcabind.js"));
const MAX_OUTPUT_CHARACTERS = 16_384;

interface ForkOptions {
  readonly outliveParent?: boolean;
  readonly env?: NodeJS.ProcessEnv;
}

/** Starts logcabind. Resolves once it serves or has done its task; rejects with what it printed if it fails first. */
export function forkDaemon(flags: readonly string[], { outliveParent, env }: ForkOptions): Promise<ChildProcess> {
  return new Promise((resolve, reject) => {
    // In a process group of its own, so that Ctrl-C reaches the parent alone, which then decides.
    const child = fork(DAEMON_PROGRAM, flags, {
      env: outliveParent ? env : { ...(env ?? process.env), [TETHER_VARIABLE]: "1" },
      execArgv: outliveParent ? process.execArgv : [],
      detached: true,
      stdio: ["ignore", "ignore", "pipe", "ipc"],
    });
    let output = "";
    child.stderr?.setEncoding("utf8").on("data", (text: string) => {
      output = (output + text).slice(-MAX_OUTPUT_CHARACTERS);
    });
    child.on("error", reject);
    child.once("message", () => {
      if (outliveParent) {
        child.stderr?.destroy();
        child.disconnect();
      }
      resolve(child);
    });
    child.once("close", (code, signal) => {
      if (code === 0) resolve(child);
      else reject(new Error(output.trim().replace(/^logcabind: /, "") || `logcabind ended with ${code ?? signal}`));
    });
  });
}
