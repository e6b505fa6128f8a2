import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

/** Only ends a child that hangs. */
const SILENCE_LIMIT_MS = 60_000;

/** Runs a script of this folder to its end. `onLine` may kill it. */
export async function runChild(script: string, args: string[], onLine?: (count: number, kill: () => void) => void) {
  const file = fileURLToPath(new URL(script, import.meta.url));
  const child = spawn(process.execPath, ["--import", "tsx", file, ...args], { stdio: ["ignore", "pipe", "pipe"] });
  const kill = () => void child.kill("SIGKILL");
  const watchdog = setTimeout(kill, SILENCE_LIMIT_MS);
  const lines: string[] = [];
  let stderr = "";
  child.stderr.setEncoding("utf8").on("data", (text) => {
    stderr += text;
  });
  createInterface(child.stdout).on("line", (line) => {
    watchdog.refresh();
    lines.push(line);
    onLine?.(lines.length, kill);
  });
  const [status, signal] = await once(child, "close");
  clearTimeout(watchdog);
  return { lines, stderr, ending: String(signal ?? status) };
}

/** The digests of what a folder may hold after writer.ts printed these lines: all that was written, and perhaps one more. */
export function allowedDigests(lines: string[]) {
  const written = lines.findLastIndex((line) => line.startsWith("written"));
  return lines.slice(Math.max(0, written)).map((line) => line.split(" ")[1]);
}
