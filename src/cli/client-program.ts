import type { Command } from "commander";
import { say } from "./connection-options.js";
import { warnOfLostValues } from "./flag-checks.js";
import { runProgram } from "./run-program.js";

export function warn(program: Command, text: string): void {
  say(program.opts(), "WARNING", `${program.name()}: ${text}`);
}

/** Runs one of the three programs that have the connection options. */
export function runClientProgram(program: Command, args?: readonly string[]): Promise<void> {
  // Of --quiet and --verbose, the later one counts.
  program.on("option:quiet", () => program.setOptionValue("verbose", undefined));
  warnOfLostValues(program, (text) => warn(program, text), ["condition"]);
  return runProgram(program, args);
}
