import fs from "node:fs";
import type { Command } from "commander";
import { pathToText } from "../client/paths.js";
import { RELEASE } from "../release.js";
import { printableLines } from "../text/printable.js";
import { addHelpDetails } from "./help-details.js";

/** A mistake in how a program was used, or in a file that it was given. */
export class UsageError extends Error {}

/** Only these mean a bug of ours, where a stack trace helps. Every other error explains itself. */
function isBug(error: unknown): boolean {
  return !(error instanceof Error) || [TypeError, RangeError, ReferenceError].some((kind) => error instanceof kind);
}

export function describeError(error: unknown): string {
  return isBug(error) ? String((error as Error | undefined)?.stack ?? error) : (error as Error).message;
}

/** Writes a line to stderr, whatever the verbosity. `say` is the one that obeys it. */
export function tell(text: string): void {
  process.stderr.write(`${printableLines(text)}\n`);
}

/** Call before adding subcommands, which inherit these settings. */
export function configure(program: Command): Command {
  return program
    .version(RELEASE)
    .showHelpAfterError("(add --help for usage)")
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (text, write) => write(printableLines(text)) });
}

/**
 * Node replaces bytes of an argument that are not UTF-8. On Linux they can be read back from /proc, and are then
 * escaped as the library escapes them in paths.
 */
export function exactArguments(): string[] {
  const given = process.argv.slice(2);
  if (!given.some((argument) => argument.includes("\ufffd")) || !fs.existsSync("/proc/self/cmdline")) return given;
  const raw = fs.readFileSync("/proc/self/cmdline", "latin1").split("\0");
  return raw.slice(-given.length - 1, -1).map((argument) => pathToText(Buffer.from(argument, "latin1")));
}

export async function runProgram(
  program: Command,
  args: readonly string[] = exactArguments(),
  statusOf: (error: unknown) => number = () => 1,
): Promise<void> {
  process.stderr.on("error", () => {});
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    // A reader such as `head` has had enough. The work may be unfinished, so end as SIGPIPE would.
    if (error.code !== "EPIPE") tell(`${program.name()}: cannot write the output: ${error.message}`);
    process.exit(error.code === "EPIPE" ? 141 : 1);
  });
  addHelpDetails(program);
  try {
    await program.parseAsync(args, { from: "user" });
  } catch (error) {
    tell(`${program.name()}: ${describeError(error)}`);
    process.exitCode = statusOf(error);
  }
}
