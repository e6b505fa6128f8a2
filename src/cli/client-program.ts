import type { Command } from "commander";
import { isSetByKubernetes } from "../text/variables.js";
import { say } from "./connection-options.js";
import { DETAILED, DETAILED_HELP, detailedStatusOf } from "./exit-statuses.js";
import { warnOfLostValues } from "./flag-checks.js";
import { endOnUnhandledSignals } from "./forced-exit.js";
import { runProgram } from "./run-program.js";

export function warn(program: Command, text: string): void {
  say(program.opts(), "WARNING", `${program.name()}: ${text}`);
}

/** Runs one of the three programs that have the connection options. */
export function runClientProgram(program: Command, args?: readonly string[]): Promise<void> {
  endOnUnhandledSignals((status) => process.exit(status));
  // Of --quiet and --verbose, the later one counts.
  program.on("option:quiet", () => program.setOptionValue("verbose", undefined));
  warnOfLostValues(program, (text) => warn(program, text), ["condition", "allow-host"]);
  program.hook("preAction", () => {
    const known = program.options.flatMap(({ envVar }) => envVar ?? []);
    for (const [name, value] of Object.entries(process.env)) {
      if (!value || !name.startsWith("LOGCABIN_CLIENT_") || known.includes(name) || isSetByKubernetes(name, value))
        continue;
      warn(program, `ignoring the unknown variable ${name}; those for TLS are ${known.join(", ")}`);
    }
  });
  const isDetailed = (): boolean => program.opts().detailedExitCodes === true;
  program.option("--detailed-exit-codes", DETAILED_HELP).hook("postAction", (_, command) => {
    // With no leader, `status` prints its report and sets the exit code without throwing, so it is handled here.
    if (isDetailed() && command.name() === "status" && process.exitCode === 1) process.exitCode = DETAILED.unavailable;
  });
  return runProgram(program, args, (error) => (isDetailed() ? detailedStatusOf(error) : 1));
}
