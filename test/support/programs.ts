import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished } from "vitest";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

type Program = "logcabin" | "logcabind" | "logcabinctl" | "logcabin-reconfigure";

export interface RunOptions {
  input?: string | Buffer;
  env?: Record<string, string>;
  cwd?: string;
}

export function commandLine(program: Program) {
  return [process.execPath, `${ROOT}dist/cli/${program}.js`];
}

/** Starts a process that is killed, if it still runs, when the test ends. */
export function launch([file, ...args]: string[], { input, env, cwd }: RunOptions = {}) {
  const child = spawn(file, args, { cwd, env: { PATH: process.env.PATH, ...env } });
  child.stdin.on("error", () => {}).end(input);
  const chunks: Buffer[] = [];
  let stderr = "";
  child.stdout.on("data", (chunk) => chunks.push(chunk));
  child.stderr.setEncoding("utf8").on("data", (text) => {
    stderr += text;
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  const stdout = () => Buffer.concat(chunks).toString();
  const ended = once(child, "close").then(([status]) => ({
    status: status as number | null,
    stdout: stdout(),
    bytes: Buffer.concat(chunks),
    stderr,
  }));
  return { child, ended, stdout, stderr: () => stderr };
}

export function start(program: Program, args: string[], options?: RunOptions) {
  return launch([...commandLine(program), ...args], options);
}

export function run(program: Program, args: string[], options?: RunOptions) {
  return start(program, args, options).ended;
}

/** Runs a program that must succeed, and returns its stdout. */
export async function output(program: Program, args: string[], options?: RunOptions) {
  const { status, stdout, stderr } = await run(program, args, options);
  expect(status, stderr).toBe(0);
  return stdout;
}

/** Runs a program that must fail without a stack trace, and returns its stderr. */
export async function complaint(program: Program, args: string[], options?: RunOptions) {
  const { status, stderr } = await run(program, args, options);
  expect(status, stderr).toBeGreaterThan(0);
  expect(stderr).not.toMatch(/^\s+at .*:\d+/m);
  return stderr;
}
