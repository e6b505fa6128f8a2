// Child processes and temporary folders, none of which outlives this process.
import { type ChildProcess, fork, spawn } from "node:child_process";
import { subscribe } from "node:diagnostics_channel";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { within } from "./waiting.js";

let root: string | undefined;

export function removeFolder(folder: string): void {
  // The retries outlast a killed server's last writes.
  fs.rmSync(folder, { recursive: true, force: true, maxRetries: 10 });
}

/** Call once, before anything is started. */
export function cleanUpAtExit(): void {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "logcabin-bench-"));
  root = folder;
  // After Ctrl-C, tsx kills a process that is too busy to react at once. The janitor then does the exit handler's work.
  const janitor = fork(new URL("janitor.ts", import.meta.url), [folder], {
    detached: true,
    stdio: ["ignore", "ignore", "ignore", "ipc"],
  });
  const children = new Set<ChildProcess>();
  const tellJanitor = (): void => void janitor.send(Array.from(children, ({ pid }) => pid ?? []).flat(), () => {});
  // This also sees a LocalServer's process while it is still starting, when the server does not give its id yet.
  subscribe("child_process", (message) => {
    const child = (message as { process: ChildProcess }).process;
    children.add(child);
    child.once("spawn", tellJanitor).once("exit", () => {
      children.delete(child);
      tellJanitor();
    });
  });
  process.on("exit", () => {
    for (const child of children) child.kill("SIGKILL");
    removeFolder(folder);
    janitor.kill("SIGKILL");
  });
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.on(signal, () => process.exit(128 + os.constants.signals[signal]));
  }
}

export function scratchFolder(): string {
  if (!root) throw new Error("call cleanUpAtExit first");
  return fs.mkdtempSync(path.join(root, "cluster-"));
}

/** Starts a program in `folder`, with its output in a file there. */
export async function launch(command: string, args: readonly string[], folder: string): Promise<ChildProcess> {
  const output = fs.openSync(path.join(folder, "output.log"), "a");
  const child = spawn(command, args, { cwd: folder, stdio: ["ignore", output, output] });
  fs.closeSync(output);
  await once(child, "spawn");
  return child;
}

export async function kill(child: ChildProcess): Promise<void> {
  if (child.kill("SIGKILL")) await once(child, "exit");
}

/** Sends a forked process a message, and waits for its answer. */
export function ask(child: ChildProcess, message: object | string): Promise<unknown> {
  const answer = new Promise((resolve, reject) => {
    const fail = (): void => reject(new Error("the process that holds the crowd failed"));
    child.once("exit", fail).once("message", (reply) => {
      child.off("exit", fail);
      resolve(reply);
    });
    child.send(message, (error) => error && reject(error));
  });
  return within(60_000, "the process that holds the crowd", answer);
}
